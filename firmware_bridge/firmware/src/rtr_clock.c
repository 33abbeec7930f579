#include "rtr_clock.h"

#define PERIOD_US_AT_1_MILLIHERTZ UINT32_C(1000000000)

bool rtr_clock_init(rtr_clock *clock, uint32_t rate_millihertz, uint32_t now_us) {
    *clock = (rtr_clock){.rate_millihertz = rate_millihertz, .last_us = now_us};
    if (rate_millihertz < RTR_MIN_RATE_MILLIHERTZ || rate_millihertz > RTR_MAX_RATE_MILLIHERTZ) {
        return false;
    }
    clock->period_us = PERIOD_US_AT_1_MILLIHERTZ / rate_millihertz;
    clock->period_rest = PERIOD_US_AT_1_MILLIHERTZ % rate_millihertz;
    return true;
}

rtr_tick rtr_clock_poll(rtr_clock *clock, uint32_t now_us) {
    uint32_t period_us = clock->period_us, rest = clock->last_rest + clock->period_rest;
    if (period_us == 0) return RTR_NOT_YET;
    if (rest >= clock->rate_millihertz) {
        rest -= clock->rate_millihertz;
        period_us++;
    }
    if (now_us - clock->last_us < period_us) return RTR_NOT_YET;
    clock->last_us += period_us;
    clock->last_rest = rest;
    return now_us - clock->last_us < period_us ? RTR_DUE : RTR_MISSED;
}
