/* The interface between simlab and flight software in C or C++. Do not edit it.
 *
 * Define simlab_start and simlab_step, and build a shared library. Every run starts with the
 * library's static state as it is when loaded.
 *
 * Inertial vectors are up, east and north, from the pad. Body x points to the nose. Angles are in
 * radians, and everything else is in the scenario's units.
 */
#ifndef SIMLAB_H
#define SIMLAB_H

#include <stdint.h>
#include <string.h>

#define SIMLAB_HEADER_VERSION 2

#ifdef __cplusplus
extern "C" {
#endif

/* ---- What the software is given at the start ---- */

typedef struct {
    const char *key;       /* as in the scenario, such as "vehicle.wet_mass" */
    const char *text;      /* NULL unless the value is text */
    const double *numbers; /* a matrix is in rows, and a flag is 0 or 1 */
    int64_t count;
    int64_t was_read; /* 1 once it has been, and -1 if a number was wanted of a text */
} simlab_value;

/* It stays valid for the whole flight. Read it with the functions below. */
typedef struct {
    double period; /* between two calls of simlab_step */
    int64_t count;
    simlab_value *values; /* the nominal ones, and the draws that are known */
} simlab_setup;

/* ---- What it is given at each step. A part that is not valid holds NaN. ---- */

typedef struct {
    double mass, position[3], velocity[3];
    double attitude[4]; /* a quaternion, scalar first, from the body frame to the inertial one */
    double rate[3];     /* in the body frame */
} simlab_state;

typedef struct {
    double time;
    double target[3]; /* where to land. simlab stability puts it above the ground: hover there. */
    int64_t phase;    /* of the scenario's phases, from 0 */

    /* With sensors, the navigation solution is valid only at time 0. */
    int64_t navigation_valid;
    simlab_state navigation;

    /* The latest sample that each sensor has delivered, with the time at which it was taken */
    struct { int64_t valid; double time, rate[3], acceleration[3]; } imu;
    struct { int64_t valid; double time, position[3], velocity[3]; } fix;
    struct { int64_t valid; double time, range; } altimeter;
} simlab_readings;

/* ---- What it gives back ---- */

#define SIMLAB_CHANNELS 128
#define SIMLAB_CHANNEL_NUMBERS 512

typedef struct {
    char name[48], unit[16];
    int64_t first, count;
} simlab_channel;

typedef struct {
    int64_t count, numbers_used, next, refused;
    simlab_channel channels[SIMLAB_CHANNELS];
    double numbers[SIMLAB_CHANNEL_NUMBERS];
} simlab_telemetry;

/* Each field keeps its value from the step before. At first the engine is lit, with no thrust
 * commanded, and the estimate is NaN. */
typedef struct {
    double thrust[3], torque[3]; /* in the body frame, held until the next step */
    int64_t lit;
    simlab_state estimate;       /* any part of it that you fill in is drawn against the truth */
    simlab_telemetry *telemetry; /* for simlab_record */
    double fins[2];              /* radians; they push toward body y and toward body z */
} simlab_controls;

/* ---- What you define. Each returns 0 if all is well, and any other number fails the run. ---- */

#ifdef _WIN32
#define SIMLAB_EXPORT __declspec(dllexport)
#define SIMLAB_ONCE __declspec(selectany)
#else
#define SIMLAB_EXPORT __attribute__((visibility("default")))
#define SIMLAB_ONCE __attribute__((weak))
#endif

SIMLAB_EXPORT int simlab_start(const simlab_setup *setup);
SIMLAB_EXPORT int simlab_step(const simlab_readings *readings, simlab_controls *controls);

/* By this, simlab knows which header the library was built with. */
extern SIMLAB_EXPORT int64_t simlab_header_version;
SIMLAB_ONCE int64_t simlab_header_version = SIMLAB_HEADER_VERSION;

/* ---- What you can call ---- */

/* Return the value of a key, or NULL if the scenario has none. */
static inline simlab_value *simlab_find(const simlab_setup *setup, const char *key) {
    for (int64_t i = 0; i < setup->count; i++) {
        if (strcmp(setup->values[i].key, key) == 0) {
            setup->values[i].was_read = 1;
            return &setup->values[i];
        }
    }
    return NULL;
}

/* Copy up to `most` of a key's numbers, and return how many it has. An inertia always has nine,
 * and a key that takes one number for all three axes always has three. */
static inline int simlab_numbers(const simlab_setup *setup, const char *key, double *out, int most) {
    simlab_value *value = simlab_find(setup, key);
    int count = value ? (int)value->count : 0;
    if (value && value->text) value->was_read = -1;
    for (int i = 0; i < count && i < most; i++) out[i] = value->numbers[i];
    return count;
}

/* Return a key's first number, or `otherwise` if the scenario lacks the key. */
static inline double simlab_number(const simlab_setup *setup, const char *key, double otherwise) {
    simlab_numbers(setup, key, &otherwise, 1);
    return otherwise;
}

/* Return a key's text, or NULL. The key "path.gains.csv" has the path of that listed file. */
static inline const char *simlab_text(const simlab_setup *setup, const char *key) {
    const simlab_value *value = simlab_find(setup, key);
    return value ? value->text : NULL;
}

/* Record `count` numbers as the series software_NAME. They hold until they are recorded again. */
static inline void simlab_record(simlab_controls *controls, const char *name, const char *unit,
                                 const double *numbers, int count) {
    simlab_telemetry *t = controls->telemetry;
    simlab_channel *channel = NULL;
    for (int64_t tried = 0; tried < t->count && !channel; tried++) {
        t->next = (t->next + 1) % t->count; /* calls mostly come in the same order */
        if (strcmp(t->channels[t->next].name, name) == 0) channel = &t->channels[t->next];
    }
    if (!channel && count > 0 && t->count < SIMLAB_CHANNELS &&
        t->numbers_used + count <= SIMLAB_CHANNEL_NUMBERS &&
        strlen(name) < sizeof channel->name && strlen(unit) < sizeof channel->unit) {
        channel = &t->channels[t->count++];
        strcpy(channel->name, name);
        strcpy(channel->unit, unit);
        channel->first = t->numbers_used;
        channel->count = count;
        t->numbers_used += count;
    }
    if (channel && channel->count == count)
        memcpy(&t->numbers[channel->first], numbers, (size_t)count * sizeof(double));
    else
        t->refused = 1;
}

#ifdef __cplusplus
}
#endif
#endif
