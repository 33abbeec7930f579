/* Framing: a zero, COBS of the payload and its CRC-32, and a zero. */
#ifndef RTR_FRAME_H
#define RTR_FRAME_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define RTR_MAX_FRAME 128
#define RTR_MAX_PAYLOAD 121

typedef enum {
    RTR_TOO_LONG,
    RTR_BAD_COBS,
    RTR_TOO_SHORT,
    RTR_BAD_CRC,
    RTR_UNKNOWN_TYPE,
    RTR_BAD_PACKET,
    RTR_FAULT_KINDS
} rtr_fault;

/* Starts as all zeros. */
typedef struct {
    uint16_t faults[RTR_FAULT_KINDS]; /* each wraps */
    uint8_t size;                     /* one more than `bytes` holds marks an overrun */
    uint8_t bytes[RTR_MAX_FRAME - 2];
} rtr_decoder;

/* Takes one byte. If that ends a good frame, returns the size of its payload, which stays in
 * `bytes` until the next call. Otherwise returns 0. */
uint8_t rtr_decode(rtr_decoder *decoder, uint8_t byte);

/* A frame that is built in place. Numbers go in little-endian. */
typedef struct {
    uint8_t size; /* of the payload; above RTR_MAX_PAYLOAD if too much was put */
    uint8_t bytes[RTR_MAX_FRAME];
} rtr_frame;

void rtr_frame_begin(rtr_frame *frame, uint8_t type);
void rtr_frame_u8(rtr_frame *frame, uint8_t value);
void rtr_frame_u16(rtr_frame *frame, uint16_t value);
void rtr_frame_u32(rtr_frame *frame, uint32_t value);
void rtr_frame_f32(rtr_frame *frame, float value);

/* Returns how many of `bytes` to send, or 0 if too much was put. */
uint8_t rtr_frame_end(rtr_frame *frame);

#ifdef __cplusplus
}
#endif
#endif
