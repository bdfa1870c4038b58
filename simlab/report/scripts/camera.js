
// A pinhole camera that draws on a canvas. All its sums are in double precision and relative to the
// eye, so a leg 400 km from the pad is as steady as one on it.

const FIELD_OF_VIEW = 40 * RADIANS;
const NEAREST = 0.02; // of the distance to what the camera looks at: anything nearer is cut off

class Camera {
  constructor(canvas, eye, subject, field = FIELD_OF_VIEW) {
    Object.assign(this, contextOf(canvas), { eye, subject });
    this.distance = norm(sub(subject, eye));
    this.forward = unit(sub(subject, eye));
    const level = cross(this.forward, UP);
    this.right = norm(level) > 1e-9 ? unit(level) : [0, 1, 0];
    this.up = cross(this.right, this.forward);
    this.focal = this.height / 2 / Math.tan(field / 2);
    this.near = NEAREST * this.distance;
  }

  // A point as right, up and forward of the eye
  seen(point) {
    const offset = sub(point, this.eye);
    return [dot(offset, this.right), dot(offset, this.up), dot(offset, this.forward)];
  }

  pixel([right, up, depth]) {
    return [this.width / 2 + (this.focal * right) / depth, this.height / 2 - (this.focal * up) / depth];
  }

  // The sides of the view, a little outside the canvas. Each is positive for a point within it.
  get sides() {
    const [x, y] = [this.width, this.height].map(size => (0.6 * size) / this.focal);
    return (this._sides ??= [
      p => p[2] - this.near,
      p => x * p[2] - p[0],
      p => x * p[2] + p[0],
      p => y * p[2] - p[1],
      p => y * p[2] + p[1],
    ]);
  }

  // Fill a convex polygon, clipped to the view as Sutherland and Hodgman do.
  fill(points, color, edge = null) {
    let kept = points.map(point => this.seen(point));
    for (const side of this.sides) {
      kept = kept.flatMap((a, k, all) => {
        const b = all[(k + 1) % all.length];
        const [here, next] = [side(a), side(b)];
        const crossing = here > 0 !== next > 0 ? [mix(a, b, here / (here - next))] : [];
        return here > 0 ? [a, ...crossing] : crossing;
      });
    }
    const { context } = this;
    context.beginPath();
    kept.forEach(point => context.lineTo(...this.pixel(point)));
    context.closePath();
    context.fillStyle = color;
    context.fill();
    if (edge) {
      Object.assign(context, { strokeStyle: edge, lineWidth: 0.6, lineJoin: "round" });
      context.stroke();
    }
  }

  // Stroke some lines, each through a list of points.
  stroke(lines, color, width = 1, dashes = []) {
    const { context, sides } = this;
    context.beginPath();
    for (const line of lines) {
      let [a, joined] = [null, false];
      for (const point of line) {
        const b = this.seen(point);
        let [from, to] = a && Number.isFinite(a[2] + b[2]) ? [0, 1] : [1, 0];
        for (let k = 0; k < sides.length && from < to; k++) {
          const [here, next] = [sides[k](a), sides[k](b)];
          if (here <= 0 && next <= 0) to = -1;
          else if (here < 0) from = Math.max(from, here / (here - next));
          else if (next < 0) to = Math.min(to, here / (here - next));
        }
        if (from < to) {
          if (!joined || from > 0) context.moveTo(...this.pixel(mix(a, b, from)));
          context.lineTo(...this.pixel(mix(a, b, to)));
        }
        [a, joined] = [b, from < to && to === 1];
      }
    }
    Object.assign(context, { strokeStyle: color, lineWidth: width, lineJoin: "round" });
    context.setLineDash(dashes);
    context.stroke();
    context.setLineDash([]);
  }

  // A ring of so many pixels about a point
  mark(point, color, radius) {
    const seen = this.seen(point);
    if (!(seen[2] > this.near)) return;
    const { context } = this;
    context.beginPath();
    context.arc(...this.pixel(seen), radius, 0, 2 * Math.PI);
    Object.assign(context, { strokeStyle: color, lineWidth: 2 });
    context.stroke();
  }

  // How many pixels a length takes at a point
  pixelsOf(length, point) {
    return (this.focal * length) / Math.max(this.seen(point)[2], this.near);
  }
}

// The three cameras. `aim` has the turn, the elevation and the zoom that the user has dragged to.
function cameraFor(canvas, kind, aim, flight, state) {
  const { shape, heading } = flight;
  const size = Math.max(shape.nose - shape.ground, 2 * (shape.legs?.radius ?? shape.radius));
  const middle = add(state.position, rotate(state.attitude, times((shape.nose + shape.ground) / 2, UP)));
  const pad = add(state.target, times(shape.ground, UP));
  const bearing = Math.atan2(heading[2], heading[1]) - Math.PI / 2 + aim.turn;
  const from = (subject, distance, elevation) => {
    const level = Math.cos(elevation);
    const toward = [Math.sin(elevation), level * Math.cos(bearing), level * Math.sin(bearing)];
    const eye = add(subject, times(distance, toward));
    eye[0] = Math.max(eye[0], pad[0] + 0.1 * size);
    return eye;
  };
  if (kind === "follow") {
    return new Camera(canvas, from(middle, (3.2 * size) / aim.zoom, aim.elevation), middle);
  }
  if (kind === "pad") { // it zooms in, so that the vehicle keeps a size at which it can be seen
    const eye = from(add(pad, times(0.3 * size, UP)), 5 * size + 2 * Math.min(flight.padRadius, 5 * size), 0);
    const field = Math.min((5 * size) / aim.zoom / norm(sub(middle, eye)), 2.5 * FIELD_OF_VIEW);
    return new Camera(canvas, eye, middle, field);
  }
  const between = mix(pad, middle, 0.5); // it keeps both the vehicle and the pad in view
  const distance = (1.7 * norm(sub(middle, pad)) + 5 * size) / aim.zoom;
  return new Camera(canvas, from(between, distance, aim.elevation + 0.15), between);
}
