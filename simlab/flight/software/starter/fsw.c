/* Example flight software for a hop: climb, cross to the pad, and descend.
 *
 * Navigation is strapdown integration of the IMU, corrected by the fixes. Control is a cascade:
 * position to velocity, velocity to lean and throttle, and lean to the gimbal. The vehicle comes
 * from the scenario. The gains suit a small lander, and [software.options] can change them.
 */
#include <math.h>

#include "simlab.h"

typedef struct { double x, y, z; } vec; /* up, east and north, or the body's axes */
typedef struct { double w; vec v; } quat;

static vec add(vec a, vec b) { return (vec){a.x + b.x, a.y + b.y, a.z + b.z}; }
static vec sub(vec a, vec b) { return (vec){a.x - b.x, a.y - b.y, a.z - b.z}; }
static vec times(double k, vec a) { return (vec){k * a.x, k * a.y, k * a.z}; }
static double dot(vec a, vec b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
static double norm(vec a) { return sqrt(dot(a, a)); }
static vec cross(vec a, vec b) {
    return (vec){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}
static vec at_most(double length, vec a) { return norm(a) > length ? times(length / norm(a), a) : a; }
static vec level(vec a) { return (vec){0, a.y, a.z}; }
static vec rotate(quat q, vec a) {
    return add(a, times(2, cross(q.v, add(times(q.w, a), cross(q.v, a)))));
}
static vec to_body(quat q, vec a) { return rotate((quat){-q.w, q.v}, a); }
static quat turned(quat q, vec angle) { /* by a small angle about the body's axes */
    vec half = times(0.5, angle);
    quat p = {q.w - dot(q.v, half), add(add(q.v, times(q.w, half)), cross(q.v, half))};
    double length = sqrt(p.w * p.w + dot(p.v, p.v));
    return (quat){p.w / length, times(1 / length, p.v)};
}
static vec load(const double *a) { return (vec){a[0], a[1], a[2]}; }
static void store(double *out, vec a) { out[0] = a.x, out[1] = a.y, out[2] = a.z; }

static const vec UP = {1, 0, 0};
static const double DEGREE = 0.017453292519943295;

/* The vehicle, and the gains */
static double dt, gravity, exhaust_speed, side_force_per_turning, roll_inertia, roll_torque;
static double max_lean, max_turn_rate, descent_speed, cruise_height, cruise_speed;
static double attitude_bandwidth, velocity_bandwidth, climb_bandwidth, filter_bandwidth;
static vec imu_arm, fix_arm;

/* The estimate. Position and velocity are those of the centre of mass. */
static double mass, last_fix;
static vec position, velocity, rate, acceleration, acceleration_bias;
static quat attitude;

static vec integral; /* of the velocity error, as an acceleration: it takes up wind and trim */
static int descending;

int simlab_start(const simlab_setup *setup) {
    double inertia[9], arm[3] = {0, 0, 0};
    if (simlab_numbers(setup, "vehicle.inertia", inertia, 9) != 9) return 1;
    if (simlab_number(setup, "engine.max_gimbal_deg", 0) == 0) return 2; /* it needs a gimbal */
    dt = setup->period;
    gravity = simlab_number(setup, "environment.gravity", 0);
    exhaust_speed = simlab_number(setup, "engine.specific_impulse", 0) *
                    simlab_number(setup, "environment.standard_gravity", 0);
    side_force_per_turning = inertia[4] / -simlab_number(setup, "vehicle.gimbal_point", 0);
    roll_inertia = inertia[0];
    roll_torque = simlab_number(setup, "rcs.max_torque", 0);
    simlab_numbers(setup, "sensors.imu.position", arm, 3);
    imu_arm = load(arm);
    simlab_numbers(setup, "sensors.fix.position", arm, 3);
    fix_arm = load(arm);

    /* Half of each limit is left for errors and overshoot. */
    max_lean = 0.5 * DEGREE * simlab_number(setup, "limits.max_tilt_deg", 0);
    max_turn_rate = 0.5 * DEGREE * simlab_number(setup, "limits.max_rate_deg", 30);
    descent_speed = simlab_number(setup, "target.descent_speed", 0);
    cruise_height = simlab_number(setup, "software.options.cruise_height", 3);
    cruise_speed = simlab_number(setup, "software.options.cruise_speed", 3);
    attitude_bandwidth = simlab_number(setup, "software.options.attitude_bandwidth", 4);
    velocity_bandwidth = simlab_number(setup, "software.options.velocity_bandwidth", 1.1);
    climb_bandwidth = simlab_number(setup, "software.options.climb_bandwidth", 2);
    filter_bandwidth = simlab_number(setup, "software.options.filter_bandwidth", 1);
    return 0;
}

static void navigate(const simlab_readings *in) {
    if (in->navigation_valid) { /* at the start, and always if the scenario has no sensors */
        const simlab_state *given = &in->navigation;
        mass = given->mass;
        position = load(given->position), velocity = load(given->velocity);
        attitude = (quat){given->attitude[0], load(given->attitude + 1)};
        rate = load(given->rate);
        return;
    }
    if (in->imu.valid) {
        /* The IMU swings about the centre of mass, and that is taken off what it measures. */
        vec swing = rotate(attitude, cross(rate, imu_arm)), measured = load(in->imu.rate);
        attitude = turned(attitude, times(dt / 2, add(rate, measured)));
        rate = measured;
        velocity = add(velocity, sub(swing, rotate(attitude, cross(rate, imu_arm))));
        acceleration = sub(rotate(attitude, load(in->imu.acceleration)), times(gravity, UP));
        acceleration = add(acceleration, acceleration_bias);
    }
    velocity = add(velocity, times(dt, acceleration));
    position = add(position, times(dt, velocity));

    if (in->fix.valid && in->fix.time > last_fix) {
        /* A fix is late, so it is compared with where the antenna was then. The gains put three
         * poles at the filter's bandwidth. */
        double age = in->time - in->fix.time, w = filter_bandwidth;
        double span = fmin(in->fix.time - last_fix, 0.3 / w);
        vec antenna = rotate(turned(attitude, times(-age, rate)), fix_arm);
        vec error = sub(load(in->fix.position), add(sub(position, times(age, velocity)), antenna));
        position = add(position, times(3 * w * span, error));
        velocity = add(velocity, times(3 * w * w * span, error));
        acceleration_bias = add(acceleration_bias, times(w * w * w * span, error));
        last_fix = in->fix.time;
    }
}

/* Return the velocity that is wanted. */
static vec guide(vec target) {
    vec offset = sub(target, position);
    vec across = at_most(cruise_speed, times(0.4 * velocity_bandwidth, level(offset)));
    double climb = 0.4 * climb_bandwidth * (offset.x + (target.x > 0 ? 0 : cruise_height));
    if (target.x > 0) return add(times(climb, UP), across); /* a hover */

    descending |= norm(level(offset)) < 0.5 * cruise_height;
    if (descending) return add(times(-fmax(descent_speed, 0.5 * position.x), UP), across);
    double clear = fmin(fmax(2 * position.x / cruise_height, 0), 1); /* of the ground */
    return add(times(fmax(fmin(climb, cruise_speed / 2), -cruise_speed), UP), times(clear, across));
}

int simlab_step(const simlab_readings *in, simlab_controls *out) {
    navigate(in);

    /* The velocity loop gives the thrust's acceleration. Its integral waits until the error is
     * small, so that it does not wind up. */
    vec wanted = guide(load(in->target)), error = sub(wanted, velocity);
    vec push = add(times(climb_bandwidth * error.x, UP), times(velocity_bandwidth, level(error)));
    if (norm(push) < 0.1 * gravity)
        integral = add(integral, times(0.25 * velocity_bandwidth * dt, push));
    push = add(push, integral);
    double up = fmax(gravity + push.x, 0.5 * gravity);
    push = add(times(up, UP), at_most(up * tan(max_lean), level(push)));

    /* The attitude loop turns the nose toward that, with a damping ratio of 0.8. */
    vec body = to_body(attitude, push), angle = cross(UP, times(1 / norm(push), body));
    vec wanted_rate = at_most(max_turn_rate, times(attitude_bandwidth / 1.6, angle));
    vec turning = times(1.6 * attitude_bandwidth, sub(wanted_rate, rate));
    vec thrust = add(times(mass * body.x, UP), times(side_force_per_turning, cross(UP, turning)));
    store(out->thrust, thrust);
    out->torque[0] = roll_torque ? -roll_inertia * rate.x : 0;
    out->lit = 1;

    out->estimate.mass = mass;
    out->estimate.attitude[0] = attitude.w;
    store(out->estimate.attitude + 1, attitude.v);
    store(out->estimate.position, position);
    store(out->estimate.velocity, velocity);
    store(out->estimate.rate, rate);
    simlab_record(out, "wanted_velocity", "m/s", (double[]){wanted.x, wanted.y, wanted.z}, 3);
    simlab_record(out, "descending", "1", (double[]){descending}, 1);

    mass -= dt * norm(thrust) / exhaust_speed;
    return 0;
}
