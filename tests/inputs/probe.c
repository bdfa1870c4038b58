/* Software for the tests. It reports what it is given, and goes wrong as its options say. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "simlab.h"

#ifndef THRUST
#define THRUST 700
#endif

static const char *fault;
static double fault_time, calls, from_file = -1, inertia[9], first_random;

int simlab_start(const simlab_setup *setup) {
    const char *path = simlab_text(setup, "path.gains.csv");
    FILE *file = path ? fopen(path, "r") : NULL;
    if (file && (fscanf(file, "%lf", &from_file) != 1 || fclose(file))) return 9;
    fault = simlab_text(setup, "software.options.fault");
    fault_time = simlab_number(setup, "software.options.fault_time", 0.1);
    simlab_numbers(setup, "vehicle.inertia", inertia, 9);
    first_random = rand();
    if (simlab_find(setup, "plant.thrust_scale")) return 8; /* the truth's own */
    return fault && !strcmp(fault, "start") ? 4 : 0;
}

int simlab_step(const simlab_readings *in, simlab_controls *out) {
    calls++;
    out->thrust[0] = THRUST;
    out->thrust[1] = 20 * sin(5 * in->time);
    out->estimate.position[0] = in->fix.position[0];
    simlab_record(out, "calls", "1", &calls, 1);
    simlab_record(out, "random", "1", &first_random, 1);
    simlab_record(out, "file", "1", &from_file, 1);
    simlab_record(out, "inertia", "kg m^2", inertia, 9);
    simlab_record(out, "mass", "kg", &in->navigation.mass, 1);
    simlab_record(out, "gyro", "rad/s", in->imu.rate, 3);
    simlab_record(out, "range", "m", &in->altimeter.range, 1);
    if (in->fix.valid) simlab_record(out, "fix/time", "s", &in->fix.time, 1);
    if (!fault || in->time < fault_time) return 0;
    if (!strcmp(fault, "crash")) *(volatile int *)0 = 1;
    if (!strcmp(fault, "exit")) exit(3);
    if (!strcmp(fault, "hang")) for (;;) *(volatile double *)&calls = 0;
    if (!strcmp(fault, "nan")) out->thrust[2] = NAN;
    if (!strcmp(fault, "torque")) out->torque[0] = 1;
#if SIMLAB_HEADER_VERSION >= 2
    if (!strcmp(fault, "fins")) out->fins[1] = 0.1;
#endif
    if (!strcmp(fault, "telemetry")) simlab_record(out, "calls", "1", inertia, 2);
    return strcmp(fault, "code") ? 0 : -7;
}
