/* The text protocol: `pressure:8.02,flow:0.310` out, `set:9.50` in. */
#ifndef RTR_TEXT_H
#define RTR_TEXT_H

#include "rtr_pressure.h"

#ifdef __cplusplus
extern "C" {
#endif

#define RTR_MAX_COMMAND 10 /* "set:12.50" and a carriage return */
#define RTR_MAX_LINE 40    /* room for what rtr_text_format writes */

/* Starts as all zeros. */
typedef struct {
    uint16_t bad_lines; /* wraps */
    uint8_t size;       /* one more than `line` holds marks an overrun */
    uint8_t line[RTR_MAX_COMMAND];
} rtr_text;

/* Takes one byte from the host, and passes a whole, valid command on to `pressure`. */
void rtr_text_receive(rtr_text *text, rtr_pressure *pressure, uint8_t byte, uint32_t now_ms);

/* Writes a sample's line, with no terminating zero, and returns its size. The values may also be
 * raw counts, which a float holds exactly up to 24 bits. One that is NaN or not within +-2^32 is
 * written as `nan`, which keeps the sample's place in time. */
uint8_t rtr_text_format(uint8_t line[RTR_MAX_LINE], float cmh2o, float litres_per_s);

#ifdef __cplusplus
}
#endif
#endif
