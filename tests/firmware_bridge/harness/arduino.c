/* Enough of an Arduino to run the sketch SKETCH as it stands, in real time: `arduino PORT_FD`.
 *
 * A0 reads 402 and A1 reads 612. Each change of pin 9, the blower, is printed. It stops when
 * standard input closes. */
#define _POSIX_C_SOURCE 200809L
#include <math.h>
#include <poll.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

enum { A0, A1 };
static int port;
static uint64_t uptime_us;

/* The clock follows real time but never leaps, so a busy machine makes the board miss nothing. */
static void pass_time(void) {
    static uint64_t boot_us;
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    uint64_t now_us = (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
    if (!boot_us) boot_us = now_us;
    uptime_us += 1000;
    if (boot_us + uptime_us > now_us) poll(NULL, 0, 1);
}

static uint32_t micros(void) { return (uint32_t)uptime_us; }
static uint32_t millis(void) { return (uint32_t)(uptime_us / 1000); }
static void delay(int ms) { poll(NULL, 0, ms); }
static int analogRead(int pin) { return pin == A0 ? 402 : 612; }

static void analogWrite(int pin, int value) {
    static int blower = -1;
    if (value < 0 || value > 255) abort();
    if (pin == 9 && value != blower) dprintf(STDOUT_FILENO, "%d\n", blower = value);
}

static int readable(int fd) { return poll(&(struct pollfd){fd, POLLIN, 0}, 1, 0) > 0; }
static void serial_begin(long baud) { (void)baud; }
static int serial_available(void) { return readable(port); }
static void serial_println(const char *text) { dprintf(port, "%s\r\n", text); }

static int serial_read(void) {
    uint8_t byte;
    return read(port, &byte, 1) == 1 ? byte : -1;
}

static void serial_write(const uint8_t *bytes, size_t size) {
    if (write(port, bytes, size) != (ssize_t)size) exit(3);
}

static const struct {
    void (*begin)(long);
    int (*available)(void);
    int (*read)(void);
    void (*write)(const uint8_t *, size_t);
    void (*println)(const char *);
} Serial = {serial_begin, serial_available, serial_read, serial_write, serial_println};

#include SKETCH

int main(int argc, char **argv) {
    if (argc != 2) return 2;
    port = atoi(argv[1]);
    for (setup(); !readable(STDIN_FILENO); pass_time()) loop();
    return 0;
}
