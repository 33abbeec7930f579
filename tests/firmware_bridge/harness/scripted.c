/* The library with its clock in the test's hands: `scripted binary|text PORT_FD START_MS`.
 *
 * Each line on standard input is an order with up to three numbers. The answer is a line of JSON. */
#define _POSIX_C_SOURCE 200809L
#include <rtresp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int port;
static unsigned long sent;

static void send_bytes(const uint8_t *bytes, uint8_t size) {
    if (write(port, bytes, size) != size) exit(3);
    sent += size;
}

static rtr_channel channels[] = {
    {RTR_PRESSURE, 0.015625f, 100}, {RTR_FLOW, -0.00390625f, 512}, {RTR_TRIGGER, 1, 0}};
static rtr_carrier carriers[] = {{RTR_HZ(5), RTR_DRIVE(0.5)}, {RTR_HZ(20), 0}};
static rtr_config config = {
    RTR_HZ(200), 2, channels, 3, carriers, 2, RTR_DRIVE(0.8),
    {RTR_CMH2O(4), RTR_CMH2O(20), RTR_CMH2O(5), RTR_CMH2O(2)}, send_bytes};
static rtr_board board;
static rtr_text text;
static rtr_clock sample_clock;

static void receive(bool is_text, long count, uint32_t now_ms) {
    uint8_t bytes[256];
    while (count > 0) {
        ssize_t size = read(port, bytes, count < 256 ? (size_t)count : 256);
        if (size <= 0) exit(3);
        for (ssize_t i = 0; i < size; i++) {
            if (is_text) rtr_text_receive(&text, &board.pressure, bytes[i], now_ms);
            else rtr_board_receive(&board, bytes[i], now_ms);
        }
        count -= size;
    }
}

static bool configure(const char *name, double value) {
    if (!strcmp(name, "=rate")) config.rate_millihertz = RTR_HZ(value);
    else if (!strcmp(name, "=per_frame")) config.samples_per_frame = (uint8_t)value;
    else if (!strcmp(name, "=channels")) config.channel_count = (uint8_t)value;
    else if (!strcmp(name, "=carriers")) config.carrier_count = (uint8_t)value;
    else if (!strcmp(name, "=kind")) channels[0].kind = (rtr_kind)value;
    else if (!strcmp(name, "=scale")) channels[0].scale = (float)value;
    else if (!strcmp(name, "=max_drive")) config.max_drive = RTR_DRIVE(value);
    else if (!strcmp(name, "=safe")) config.limits.safe = RTR_CMH2O(value);
    else if (!strcmp(name, "=slew")) config.limits.slew = RTR_CMH2O(value);
    else return false;
    return true;
}

int main(int argc, char **argv) {
    if (argc != 4) return 2;
    bool is_text = !strcmp(argv[1], "text");
    port = atoi(argv[2]);
    uint32_t now_ms = (uint32_t)strtoul(argv[3], NULL, 10);
    char line[200], order[20];
    while (fgets(line, sizeof line, stdin)) {
        double a = 0, b = 0, c = 0;
        sscanf(line, "%19s %lf %lf %lf", order, &a, &b, &c);
        printf("{\"result\":[");
        if (!strcmp(order, "boot")) {
            printf("%d", is_text ? rtr_pressure_init(&board.pressure, &config.limits, now_ms)
                                 : rtr_board_init(&board, &config, now_ms));
        } else if (!strcmp(order, "receive")) {
            receive(is_text, (long)a, now_ms);
        } else if (!strcmp(order, "stall")) {
            now_ms += (uint32_t)a;
        } else if (!strcmp(order, "run")) {
            for (long i = 0; i < a; i++) {
                now_ms++;
                printf("%s%u", i ? "," : "", is_text ? rtr_pressure_step(&board.pressure, now_ms)
                                                     : rtr_board_step(&board, now_ms));
            }
        } else if (!strcmp(order, "sample")) {
            rtr_board_sample(&board, (int16_t[]){(int16_t)a, (int16_t)b, (int16_t)c});
        } else if (!strcmp(order, "skip")) {
            rtr_board_skip(&board);
        } else if (!strcmp(order, "faults")) {
            rtr_board_set_faults(&board, (uint8_t)a);
        } else if (!strcmp(order, "counter")) {
            board.counter = (uint32_t)a;
        } else if (!strcmp(order, "pump")) { /* a drives, after b that are not printed */
            for (long i = 0; i < b; i++) rtr_pump_next(&board.pump);
            for (long i = 0; i < a; i++) printf("%s%d", i ? "," : "", rtr_pump_next(&board.pump));
        } else if (!strcmp(order, "clock")) {
            printf("%d", rtr_clock_init(&sample_clock, RTR_HZ(a), (uint32_t)b));
        } else if (!strcmp(order, "poll")) { /* ticks that are due and missed at a microseconds */
            long ticks[3] = {0};
            while (!ticks[RTR_NOT_YET]) ticks[rtr_clock_poll(&sample_clock, (uint32_t)a)]++;
            printf("%ld,%ld", ticks[RTR_DUE], ticks[RTR_MISSED]);
        } else if (!strcmp(order, "format")) {
            uint8_t bytes[RTR_MAX_LINE];
            send_bytes(bytes, rtr_text_format(bytes, (float)a, (float)b));
        } else if (!strcmp(order, "frame")) { /* a payload of a bytes, each b */
            rtr_frame frame;
            rtr_frame_begin(&frame, (uint8_t)b);
            for (long i = 1; i < a; i++) rtr_frame_u8(&frame, (uint8_t)b);
            send_bytes(frame.bytes, rtr_frame_end(&frame));
        } else if (!configure(order, a)) {
            return 2;
        }
        printf("],\"sent\":%lu,\"wanted\":%u,\"watchdog\":%d,\"bad_lines\":%u,\"faults\":[", sent,
               board.pressure.wanted, board.pressure.watchdog, text.bad_lines);
        for (int i = 0; i < RTR_FAULT_KINDS; i++) printf("%s%u", i ? "," : "", board.decoder.faults[i]);
        puts("]}");
        fflush(stdout);
        sent = 0;
    }
    return 0;
}
