/* The drive of the oscillation pump: a sum of sines, one step a sample.
 *
 * The phase is kept as an exact fraction, so it never drifts against the sample count. */
#ifndef RTR_PUMP_H
#define RTR_PUMP_H

#include <stdbool.h>

#include "rtr_units.h"

#ifdef __cplusplus
extern "C" {
#endif

#define RTR_MAX_CARRIERS 4

typedef struct {
    uint32_t millihertz; /* up to 65535, and under half the sample rate */
    uint16_t amplitude;  /* of RTR_FULL_DRIVE; 0 is off */
} rtr_carrier;

typedef struct {
    rtr_carrier carrier;
    uint16_t angle, step;           /* 65536 to a turn */
    uint32_t angle_rest, step_rest; /* over the sample rate */
} rtr_oscillator;

typedef struct {
    uint32_t rate_millihertz;
    uint16_t max_drive;
    uint8_t count;
    rtr_oscillator oscillators[RTR_MAX_CARRIERS];
} rtr_pump;

/* The amplitudes never add up to more than `max_drive`. If the carriers cannot be played as they
 * are given, returns false, and the pump has none. */
bool rtr_pump_init(rtr_pump *pump, uint32_t rate_millihertz, uint16_t max_drive,
                   const rtr_carrier *carriers, uint8_t count);

/* Changes a carrier. Its phase runs on from where it is. */
rtr_status rtr_pump_set(rtr_pump *pump, uint8_t index, rtr_carrier carrier);

/* The drive for this sample, within +-max_drive. Call it once a sample, also for a missed one. */
int16_t rtr_pump_next(rtr_pump *pump);

/* `angle` has 65536 to a turn, and `amplitude` goes up to 16384. */
int16_t rtr_sine(uint16_t angle, uint16_t amplitude);

#ifdef __cplusplus
}
#endif
#endif
