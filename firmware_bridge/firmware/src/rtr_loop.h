/* The pressure loop of a fan, whose pressure goes with the square of its speed.
 *
 * It works in *head*: the pressure that the fan would make at no flow, in cmH2O. Flows are in L/s.
 * Feed-forward gives the head that the target and the flow should need, and feedback corrects it.
 * Both are blind to the pump's carriers, so the fan does not fight the oscillation. */
#ifndef RTR_LOOP_H
#define RTR_LOOP_H

#include "rtr_pump.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    float full_head;           /* at full duty */
    float droop, square_droop; /* the mask loses droop * flow + square_droop * flow^2 */
    float proportional;        /* head for each cmH2O of error */
    float integral;            /* the same, each second */
    float headroom; /* the most that feedback adds: it bounds the harm of a sensor that reads low */
} rtr_tuning;

/* A signal without its carriers: a resonator follows each of them, and is subtracted. */
typedef struct {
    float rest;
    float wave[RTR_MAX_CARRIERS], quadrature[RTR_MAX_CARRIERS];
} rtr_notches;

typedef struct {
    const rtr_tuning *tuning; /* null if it was refused */
    const rtr_pump *pump;
    float period_s;
    float trim; /* the integral's share of the head */
    rtr_notches error, flow;
} rtr_loop;

/* `tuning` and `pump` must outlive the loop. Unless the pump's rate is at least 200 Hz, the full
 * head is above 0 and no setting is negative, returns false, and every duty is 0. */
bool rtr_loop_init(rtr_loop *loop, const rtr_tuning *tuning, const rtr_pump *pump);

/* The fan's duty, from 0 to RTR_FULL_DRIVE. Call it or rtr_loop_idle once a sample, also for a
 * missed one. Pressures are in 0.01 cmH2O and the flow in mL/s. A reading may be RTR_MISSING. */
uint16_t rtr_loop_step(rtr_loop *loop, uint16_t target, int16_t measured, int16_t flow);

/* The duty for `target` by the fan's curve alone. The loop forgets what it has learnt. */
uint16_t rtr_loop_idle(rtr_loop *loop, uint16_t target);

#ifdef __cplusplus
}
#endif
#endif
