#include "rtr_frame.h"

#define CRC_SIZE 4
#define PAYLOAD_AT 2 /* after the zero and the first COBS code */
#define CRC_RESIDUE UINT32_C(0x2144DF1C) /* the CRC of any payload followed by its own CRC */

typedef char float_has_32_bits[sizeof(float) == sizeof(uint32_t) ? 1 : -1];

/* zlib's, bit by bit: on an AVR a table would sit in RAM. */
static uint32_t crc32(const uint8_t *bytes, uint8_t size) {
    uint32_t crc = UINT32_MAX;
    for (uint8_t i = 0; i < size; i++) {
        crc ^= bytes[i];
        for (uint8_t bit = 0; bit < 8; bit++) {
            crc = (crc & 1) ? (crc >> 1) ^ UINT32_C(0xEDB88320) : crc >> 1;
        }
    }
    return ~crc;
}

static uint8_t skip(rtr_decoder *decoder, rtr_fault fault) {
    decoder->faults[fault]++;
    return 0;
}

/* In place. No run reaches COBS's special length of 254, so every code but the first is a zero. */
static uint8_t unstuff(rtr_decoder *decoder, uint8_t stuffed) {
    uint8_t *bytes = decoder->bytes;
    uint8_t size = (uint8_t)(stuffed - 1);
    unsigned next_code = bytes[0];
    for (uint8_t i = 1; i < stuffed; i++) {
        if (i == next_code) {
            next_code += bytes[i];
            bytes[i] = 0;
        }
        bytes[i - 1] = bytes[i];
    }
    if (next_code != stuffed) return skip(decoder, RTR_BAD_COBS);
    if (size <= CRC_SIZE) return skip(decoder, RTR_TOO_SHORT);
    if (crc32(bytes, size) != CRC_RESIDUE) return skip(decoder, RTR_BAD_CRC);
    return (uint8_t)(size - CRC_SIZE);
}

uint8_t rtr_decode(rtr_decoder *decoder, uint8_t byte) {
    uint8_t size = decoder->size;
    if (byte == 0) {
        decoder->size = 0;
        return size > 0 && size <= sizeof decoder->bytes ? unstuff(decoder, size) : 0;
    }
    if (size > sizeof decoder->bytes) return 0;
    decoder->size++;
    if (size == sizeof decoder->bytes) return skip(decoder, RTR_TOO_LONG);
    decoder->bytes[size] = byte;
    return 0;
}

void rtr_frame_begin(rtr_frame *frame, uint8_t type) {
    frame->size = 0;
    rtr_frame_u8(frame, type);
}

void rtr_frame_u8(rtr_frame *frame, uint8_t value) {
    if (frame->size <= RTR_MAX_PAYLOAD) frame->bytes[PAYLOAD_AT + frame->size++] = value;
}

void rtr_frame_u16(rtr_frame *frame, uint16_t value) {
    rtr_frame_u8(frame, (uint8_t)value);
    rtr_frame_u8(frame, (uint8_t)(value >> 8));
}

void rtr_frame_u32(rtr_frame *frame, uint32_t value) {
    rtr_frame_u16(frame, (uint16_t)value);
    rtr_frame_u16(frame, (uint16_t)(value >> 16));
}

void rtr_frame_f32(rtr_frame *frame, float value) {
    union {
        float value;
        uint32_t bits;
    } number = {value};
    rtr_frame_u32(frame, number.bits);
}

uint8_t rtr_frame_end(rtr_frame *frame) {
    if (frame->size > RTR_MAX_PAYLOAD) return 0;
    uint8_t *bytes = frame->bytes;
    uint8_t end = (uint8_t)(PAYLOAD_AT + frame->size);
    uint32_t crc = crc32(bytes + PAYLOAD_AT, frame->size);
    for (uint8_t i = 0; i < CRC_SIZE; i++, crc >>= 8) bytes[end++] = (uint8_t)crc;

    /* COBS in place: each zero becomes the distance to the next. */
    bytes[0] = bytes[1] = bytes[end] = 0;
    uint8_t next_zero = end;
    for (uint8_t i = (uint8_t)(end - 1); i > 0; i--) {
        if (bytes[i] == 0) {
            bytes[i] = (uint8_t)(next_zero - i);
            next_zero = i;
        }
    }
    return (uint8_t)(end + 1);
}
