// Vectors are arrays of up, east and north, or of body x, y and z. Quaternions are scalar first.

const UP = [1, 0, 0];
const RADIANS = Math.PI / 180;

const add = (a, b) => [a[0] + b[0], a[1] + b[1], a[2] + b[2]];
const sub = (a, b) => [a[0] - b[0], a[1] - b[1], a[2] - b[2]];
const times = (k, a) => [k * a[0], k * a[1], k * a[2]];
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const norm = a => Math.hypot(...a);
const unit = a => times(1 / (norm(a) || 1), a);
const mix = (a, b, share) => a.map((value, i) => value + share * (b[i] - value));
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
const cross = (a, b) => [
  a[1] * b[2] - a[2] * b[1],
  a[2] * b[0] - a[0] * b[2],
  a[0] * b[1] - a[1] * b[0],
];

function rotate([w, ...axis], vector) {
  const twice = times(2, cross(axis, vector));
  return add(add(vector, times(w, twice)), cross(axis, twice));
}

// Points on a circle about an axis
function circle(center, axis, radius, count) {
  const first = unit(cross(axis, Math.abs(axis[0]) > 0.9 ? [0, 0, 1] : UP));
  const second = cross(axis, first);
  return Array.from({ length: count }, (_, k) => {
    const angle = (2 * Math.PI * k) / count;
    const out = add(times(Math.cos(angle), first), times(Math.sin(angle), second));
    return add(center, times(radius, out));
  });
}

// A number to four significant digits, as the tables have them
function shown(value) {
  if (!Number.isFinite(value)) return "–";
  if (Math.abs(value) >= 1000) return Math.round(value).toLocaleString("en-US");
  return String(Number(value.toPrecision(4)));
}

// Text is only ever set as text, so nothing that a user wrote can become markup.
function element(tag, parent, text = "", className = "") {
  const made = Object.assign(document.createElement(tag), { textContent: text, className });
  return parent.appendChild(made);
}

// A canvas's context, with a pixel for each of the screen's, and its size in those of the page
function contextOf(canvas) {
  const [width, height, ratio] = [canvas.clientWidth, canvas.clientHeight, devicePixelRatio];
  const wanted = [Math.round(width * ratio), Math.round(height * ratio)];
  if (canvas.width !== wanted[0] || canvas.height !== wanted[1]) [canvas.width, canvas.height] = wanted;
  const context = canvas.getContext("2d");
  context.setTransform(ratio, 0, 0, ratio, 0, 0);
  return { context, width, height };
}
