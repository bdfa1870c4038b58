
// The picture: the ground, the pad, the approach cone, the paths and the vehicle

const COLORS = { flown: "#0072B2", plan: "#E69F00", estimate: "#009E73", failure: "#D55E00", ink: "#222" };
const GRID_LINES = 12; // to each side of the middle, at each of three scales

function drawGround(camera, onGround, subject) {
  const { context, width, height } = camera;
  const sky = context.createLinearGradient(0, 0, 0, height);
  sky.addColorStop(0, "#B9D4EC");
  sky.addColorStop(1, "#EEF4F9");
  context.fillStyle = sky;
  context.fillRect(0, 0, width, height);
  const scale = camera.eye[0] - onGround(camera.eye)[0] + 0.1 * norm(sub(camera.eye, subject));
  camera.fill(circle(camera.eye, UP, 1e3 * Math.abs(scale), 12).map(onGround), "#DDD7C8");
  // Squares of a power of ten, which fade in and out as the camera rises
  const level = Math.log10(Math.abs(scale) / 2), finest = Math.floor(level);
  [1 - (level - finest), 1, level - finest].forEach((weight, k) => {
    const step = 10 ** (finest + k), reach = GRID_LINES * step, lines = [];
    const [, east, north] = camera.eye.map(value => step * Math.round(value / step));
    for (let offset = -reach; offset <= reach; offset += step) {
      lines.push([[0, east + offset, north - reach], [0, east + offset, north + reach]]);
      lines.push([[0, east - reach, north + offset], [0, east + reach, north + offset]]);
    }
    camera.stroke(lines.map(line => line.map(onGround)), `rgba(110,100,80,${0.22 * weight})`);
  });
  return 10 ** (finest + 1);
}

function drawPad(camera, flight, target, onGround) {
  if (!flight.padRadius) return;
  const { padRadius, shape } = flight;
  const apron = padRadius + 1.5 * (shape.legs?.radius ?? shape.radius);
  const ring = circle(target, UP, padRadius, 48).map(onGround);
  camera.fill(circle(target, UP, apron, 48).map(onGround), "#B4B4B0");
  camera.stroke([[...ring, ring[0]]], "#fff", 2);
  camera.stroke([[ring[0], ring[24]], [ring[12], ring[36]]], "#fff");
  if (camera.pixelsOf(apron, target) < 4) camera.mark(onGround(target), COLORS.ink, 4);
}

// The cone that the centre of mass must keep within, out to as far as the vehicle is
function drawCone(camera, flight, state) {
  const angle = flight.cones[state.phase?.[0] ?? 0] * RADIANS, rim = flight.siteRadius;
  if (angle >= Math.PI / 2 || rim === null) return;
  const size = flight.shape.nose - flight.shape.ground;
  const reach = Math.max(norm(sub(state.position, state.target)), 2 * size);
  const at = along => circle(add(state.target, times(along * Math.cos(angle), UP)), UP, rim + along * Math.sin(angle), 48);
  const [apex, middle, top] = [0, 0.5, 1].map(share => at(share * reach));
  const rays = top.map((point, k) => [apex[k], point]).filter((_, k) => k % 4 === 0);
  camera.stroke([...rays, [...middle, middle[0]], [...top, top[0]]], "rgba(70,70,70,0.35)", 1, [5, 4]);
}

function drawScene(camera, flight, state, cloud) {
  const { shape, slope } = flight, [east, north] = slope.map(angle => Math.tan(angle * RADIANS));
  const onGround = ([, y, z]) => [shape.ground + east * (y - flight.target[1]) + north * (z - flight.target[2]), y, z];
  const square = drawGround(camera, onGround, state.position);
  drawPad(camera, flight, state.target, onGround);
  camera.fill(circle(state.position, UP, shape.radius, SIDES).map(onGround), "rgba(0,0,0,0.25)");
  drawCone(camera, flight, state);
  camera.stroke(cloud.filter(run => run.success).map(run => run.path), "rgba(0,114,178,0.13)");
  camera.stroke(cloud.filter(run => !run.success).map(run => run.path), "rgba(213,94,0,0.35)");
  camera.stroke([[state.position, onGround(state.position)]], "rgba(0,0,0,0.2)");
  flight.waypoints.forEach(point => camera.mark(point, COLORS.ink, 5));
  if (state.plan) {
    const passed = state.plan.times.findLastIndex(time => time <= state.time);
    const toCome = state.plan.path.slice(Math.max(passed, 0)).filter(point => point[0] >= 0);
    camera.stroke([toCome], COLORS.plan, 2, [7, 4]);
  }
  camera.stroke([[...flight.path.slice(0, state.row + 1), state.position]], COLORS.flown, 2);
  const above = point => [Math.max(point[0], onGround(point)[0]), point[1], point[2]];
  drawVehicle(camera, vehicleFaces(shape, state), above);
  if (camera.pixelsOf(shape.nose - shape.tail, state.position) < 10) camera.mark(state.position, COLORS.ink, 8);
  camera.mark(state.estimate, COLORS.estimate, 4);
  Object.assign(camera.context, { fillStyle: "#444", font: "12px system-ui, sans-serif" });
  camera.context.fillText(`Large squares: ${shown(square)} ${flight.lengthUnit}`, 8, camera.height - 8);
}
