/* Paces samples from a microsecond clock that may wrap at 32 bits. Rounding never adds up. */
#ifndef RTR_CLOCK_H
#define RTR_CLOCK_H

#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define RTR_MIN_RATE_MILLIHERTZ UINT32_C(20000)
#define RTR_MAX_RATE_MILLIHERTZ UINT32_C(2000000)

typedef enum {
    RTR_NOT_YET,
    RTR_DUE,
    RTR_MISSED /* a whole period late: report the sample as missing, do not take it now */
} rtr_tick;

typedef struct {
    uint32_t rate_millihertz;
    uint32_t last_us, period_us;
    uint32_t last_rest, period_rest; /* over the rate */
} rtr_clock;

/* Returns false, and never ticks, for a rate outside 20 to 2,000 Hz. */
bool rtr_clock_init(rtr_clock *clock, uint32_t rate_millihertz, uint32_t now_us);

/* Gives RTR_DUE or RTR_MISSED exactly once for each sample. */
rtr_tick rtr_clock_poll(rtr_clock *clock, uint32_t now_us);

#ifdef __cplusplus
}
#endif
#endif
