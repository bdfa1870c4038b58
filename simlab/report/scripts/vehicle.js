
// The vehicle as flat faces in the body frame, drawn from the farthest to the nearest

const SIDES = 16; // of a round part
const HULL = [252, 252, 255], METAL = [70, 74, 82], FIN = [204, 121, 167], LIQUID = [0, 114, 178];
const FLAME = [255, 150, 30], CORE = [255, 235, 170], GAS = [86, 180, 233];

// The faces between two rings of points
function between(first, second, color, opacity = 1, glows = false) {
  return first.map((_, k) => {
    const next = (k + 1) % first.length;
    return { points: [first[k], first[next], second[next], second[k]], color, opacity, glows };
  });
}

// A solid of revolution, from pairs of a distance along its axis and a radius
function turned(origin, axis, profile, ...look) {
  const rings = profile.map(([along, radius]) => circle(add(origin, times(along, axis)), axis, radius, SIDES));
  return rings.slice(1).flatMap((ring, k) => between(rings[k], ring, ...look));
}

function strut(from, to, radius, color) {
  const axis = unit(sub(to, from));
  return between(circle(from, axis, radius, 5), circle(to, axis, radius, 5), color);
}

function hull({ radius, tail, nose, tanks }) {
  const shoulder = nose - Math.min(1.6 * radius, 0.15 * (nose - tail));
  const barrel = [0, 1, 2, 3, 4, 5, 6].map(k => [tail + (k / 6) * (shoulder - tail), radius]);
  const profile = [[tail, 0], ...barrel, [(shoulder + nose) / 2, 0.78 * radius], [nose, 0.2 * radius], [nose, 0]];
  const faces = turned([0, 0, 0], UP, profile, HULL, tanks.length ? 0.5 : 1);
  // One dark stripe shows the roll.
  return faces.map((face, k) => (k % SIDES === 0 ? { ...face, color: METAL } : face));
}

function engines(shape, thrust) {
  const share = norm(thrust) / shape.mostThrust, { nozzle } = shape;
  const aft = share > 0 ? times(-1, unit(thrust)) : times(-1, UP);
  const plume = share * Math.max(0.7 * (shape.nose - shape.tail), 10 * nozzle);
  return shape.engines.flatMap(([y, z]) => {
    const pivot = [shape.tail, y, z], exit = add(pivot, times(1.6 * nozzle, aft));
    const bell = turned(pivot, aft, [[0, 0.4 * nozzle], [0.7 * nozzle, 0.8 * nozzle], [1.6 * nozzle, nozzle]], METAL);
    if (share < 1e-3) return bell;
    const outer = [[0, 0.95 * nozzle], [0.25 * plume, 1.25 * nozzle], [plume, 0]];
    const inner = [[0, 0.6 * nozzle], [0.5 * plume, 0]];
    return [...bell, ...turned(exit, aft, outer, FLAME, 0.45, true), ...turned(exit, aft, inner, CORE, 0.9, true)];
  });
}

// A jet for each axis that has a torque. It points against the force that would give it.
function thrusters({ radius, nose, tail, mostTorque }, torque) {
  const station = nose - 0.18 * (nose - tail);
  const jets = [[[station, radius, 0], [0, 0, -1]], [[station, 0, 0], [0, 0, 1]], [[station, 0, 0], [0, -1, 0]]];
  return jets.flatMap(([place, direction], axis) => {
    const share = mostTorque[axis] ? clamp(torque[axis] / mostTorque[axis], -1, 1) : 0;
    if (Math.abs(share) < 0.02) return [];
    const out = times(Math.sign(share), direction), length = 1.8 * radius * Math.sqrt(Math.abs(share));
    return turned(add(place, times(axis ? radius : 0, out)), out, [[0, 0.03 * radius], [length, 0.22 * length]], GAS, 0.7, true);
  });
}

// Two pairs. A positive angle pushes the fins toward body y or z.
function fins({ radius, fins: station }, angles) {
  return [[[0, 1, 0], [0, 0, 1]], [[0, 0, 1], [0, 1, 0]]].flatMap(([push, span], k) => {
    const angle = angles[k] * RADIANS;
    const chord = times(0.55 * radius, add(times(Math.cos(angle), UP), times(-Math.sin(angle), push)));
    return [1, -1].map(side => {
      const [root, tip] = [1, 2.2].map(out => add(times(station, UP), times(side * out * radius, span)));
      return { points: [add(root, chord), add(tip, chord), sub(tip, chord), sub(root, chord)], color: FIN, opacity: 1 };
    });
  });
}

function legs(shape, compression) {
  const { count, radius, height } = shape.legs, thickness = 0.02 * Math.max(radius, shape.radius);
  const top = Math.min(shape.tail + Math.max(radius - shape.radius, shape.radius), shape.nose);
  return Array.from({ length: count }, (_, k) => {
    const out = [0, Math.cos((2 * Math.PI * k) / count), Math.sin((2 * Math.PI * k) / count)];
    const at = (station, distance) => add(times(station, UP), times(distance, out));
    const foot = at(compression[k] - height, radius);
    return [
      ...strut(at(top, shape.radius), foot, thickness, METAL),
      ...strut(at(shape.tail, shape.radius), foot, 0.7 * thickness, METAL),
      ...turned(foot, UP, [[0, 4 * thickness], [2 * thickness, 0]], METAL),
    ];
  }).flat();
}

// The liquid's surface is square to its pendulum.
function liquid(tank, depth, swing) {
  const floor = circle(times(tank.floor, UP), UP, tank.radius, SIDES);
  const [y, z] = swing.map(angle => Math.tan(clamp(angle, -60, 60) * RADIANS));
  const surface = floor.map(p => [p[0] + Math.max(depth + y * p[1] + z * p[2], 0), p[1], p[2]]);
  return [...between(floor, surface, LIQUID, 0.85), { points: surface, color: GAS, opacity: 0.95 }];
}

function vehicleFaces(shape, state) {
  const propellant = Math.max(state.mass[0] - shape.dryMass, 0);
  const faces = [
    ...hull(shape),
    ...engines(shape, state.thrust),
    ...(shape.mostTorque && state.torque ? thrusters(shape, state.torque) : []),
    ...(shape.fins !== null && state.fins ? fins(shape, state.fins) : []),
    ...(shape.legs ? legs(shape, state.compression ?? Array(shape.legs.count).fill(0)) : []),
    ...shape.tanks.flatMap((tank, k) => liquid(tank, tank.depthPerMass * propellant, state[`slosh${k}`] ?? [0, 0])),
  ];
  // The record follows the centre of mass, which moves in the body as the propellant burns.
  const burned = shape.wetMass > shape.dryMass ? 1 - propellant / (shape.wetMass - shape.dryMass) : 0;
  const center = times(burned, shape.dryCenter);
  const placed = point => add(state.position, rotate(state.attitude, sub(point, center)));
  return faces.map(face => ({ ...face, points: face.points.map(placed) }));
}

// `above` lifts a point to the ground, which keeps a plume from going through it.
function drawVehicle(camera, faces, above) {
  for (const face of faces) {
    if (face.glows) face.points = face.points.map(above);
    face.depth = face.points.reduce((sum, point) => sum + camera.seen(point)[2], 0) / face.points.length;
  }
  const lamp = unit(sub(add(camera.up, times(-0.7, camera.right)), camera.forward)); // over the viewer's shoulder
  for (const { points, color, opacity, glows } of faces.sort((a, b) => b.depth - a.depth)) {
    const normal = unit(cross(sub(points[2], points[0]), sub(points[3], points[1])));
    const facing = Math.sign(dot(normal, sub(camera.eye, points[0])));
    const light = glows ? 1 : 0.68 + 0.32 * facing * dot(normal, lamp);
    const paint = `rgba(${color.map(level => Math.round(light * level))},${opacity})`;
    camera.fill(points, paint, opacity === 1 ? paint : null); // the edge closes the gaps between faces
  }
}
