#include "rtr_pump.h"

#define QUARTER_TURN 0x4000u
#define HALF_TURN 0x8000u

/* A fifth-order polynomial over a quarter turn, in Q15: a table would sit in an AVR's RAM. */
int16_t rtr_sine(uint16_t angle, uint16_t amplitude) {
    uint16_t folded = (uint16_t)(angle % HALF_TURN);
    if (folded > QUARTER_TURN) folded = (uint16_t)(HALF_TURN - folded);
    uint32_t x = (uint32_t)folded * 2;
    uint32_t square = (x * x) >> 15;
    uint32_t y = 21028 - ((2342 * square) >> 15);
    y = 51454 - ((y * square) >> 15);
    y = (y * x) >> 15;
    int16_t size = (int16_t)((y * amplitude + 0x4000) >> 15);
    return (int16_t)(angle < HALF_TURN ? size : -size);
}

bool rtr_pump_init(rtr_pump *pump, uint32_t rate_millihertz, uint16_t max_drive,
                   const rtr_carrier *carriers, uint8_t count) {
    *pump = (rtr_pump){.rate_millihertz = rate_millihertz, .max_drive = max_drive, .count = count};
    bool valid = count <= RTR_MAX_CARRIERS && max_drive <= RTR_FULL_DRIVE;
    for (uint8_t i = 0; valid && i < count; i++) {
        valid = rtr_pump_set(pump, i, carriers[i]) == RTR_OK;
    }
    if (!valid) pump->count = 0;
    return valid;
}

rtr_status rtr_pump_set(rtr_pump *pump, uint8_t index, rtr_carrier carrier) {
    if (index >= pump->count || carrier.millihertz == 0 || carrier.millihertz > UINT16_MAX ||
        carrier.millihertz * 2 >= pump->rate_millihertz) {
        return RTR_REFUSED;
    }
    uint16_t room = pump->max_drive;
    for (uint8_t i = 0; i < pump->count; i++) {
        if (i != index) room = (uint16_t)(room - pump->oscillators[i].carrier.amplitude);
    }
    rtr_oscillator *oscillator = &pump->oscillators[index];
    oscillator->carrier = carrier;
    oscillator->step = (uint16_t)((carrier.millihertz << 16) / pump->rate_millihertz);
    oscillator->step_rest = (carrier.millihertz << 16) % pump->rate_millihertz;
    if (carrier.amplitude <= room) return RTR_OK;
    oscillator->carrier.amplitude = room;
    return RTR_CLAMPED;
}

int16_t rtr_pump_next(rtr_pump *pump) {
    int16_t drive = 0;
    for (uint8_t i = 0; i < pump->count; i++) {
        rtr_oscillator *oscillator = &pump->oscillators[i];
        drive = (int16_t)(drive + rtr_sine(oscillator->angle, oscillator->carrier.amplitude));
        oscillator->angle = (uint16_t)(oscillator->angle + oscillator->step);
        oscillator->angle_rest += oscillator->step_rest;
        if (oscillator->angle_rest >= pump->rate_millihertz) {
            oscillator->angle_rest -= pump->rate_millihertz;
            oscillator->angle++;
        }
    }
    return drive;
}
