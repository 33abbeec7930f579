#include "rtr_text.h"

#define TOO_LARGE 4294967296.0f             /* 2^32 */
#define WITHOUT_DECIMALS UINT32_C(10000000) /* a float has none here, and the line stays short */

/* Reads up to two digits, as tens and units, and returns how many there were. */
static uint8_t read_digits(const uint8_t **at, const uint8_t *end, uint16_t *value) {
    uint8_t count = 0;
    for (*value = 0; count < 2 && *at < end && **at >= '0' && **at <= '9'; count++) {
        *value = (uint16_t)(*value * 10 + (uint16_t)(*(*at)++ - '0'));
    }
    return count;
}

/* Strict, as there is no checksum: `set:9.50` that lost its point must not ask for the maximum. */
static bool parse(const uint8_t *at, const uint8_t *end, uint16_t *wanted) {
    for (const char *word = "set:"; *word; word++) {
        if (at == end || *at++ != (uint8_t)*word) return false;
    }
    uint16_t whole, hundredths = 0;
    if (read_digits(&at, end, &whole) == 0) return false;
    if (at < end && *at == '.') {
        at++;
        uint8_t decimals = read_digits(&at, end, &hundredths);
        if (decimals == 0) return false;
        if (decimals == 1) hundredths = (uint16_t)(hundredths * 10);
    }
    *wanted = (uint16_t)(whole * 100 + hundredths);
    return at == end;
}

void rtr_text_receive(rtr_text *text, rtr_pressure *pressure, uint8_t byte, uint32_t now_ms) {
    uint8_t size = text->size;
    if (byte != '\n') {
        if (size < RTR_MAX_COMMAND) text->line[size] = byte;
        if (size <= RTR_MAX_COMMAND) text->size++;
        return;
    }
    text->size = 0;
    bool fits = size <= RTR_MAX_COMMAND;
    if (fits && size > 0 && text->line[size - 1] == '\r') size--;
    uint16_t wanted;
    if (fits && parse(text->line, text->line + size, &wanted)) {
        rtr_pressure_set(pressure, wanted, now_ms);
    } else if (size > 0) {
        text->bad_lines++;
    }
}

static uint8_t *put_word(uint8_t *at, const char *word) {
    while (*word) *at++ = (uint8_t)*word++;
    return at;
}

static uint8_t *put_digits(uint8_t *at, uint32_t value, uint8_t at_least) {
    uint8_t digits[10], count = 0;
    for (; value > 0 || count < at_least; value /= 10) digits[count++] = (uint8_t)('0' + value % 10);
    while (count > 0) *at++ = digits[--count];
    return at;
}

/* With three decimals, as an oscillation may be only a few hundredths in size. */
static uint8_t *put_number(uint8_t *at, float value) {
    float size = value < 0 ? -value : value;
    if (!(size < TOO_LARGE)) return put_word(at, "nan");
    uint32_t whole = (uint32_t)size; /* split first: a float cannot hold 1000 times a count */
    uint16_t thousandths = (uint16_t)((size - (float)whole) * 1000.0f + 0.5f);
    if (thousandths == 1000) {
        whole++;
        thousandths = 0;
    }
    if (value < 0 && (whole > 0 || thousandths > 0)) *at++ = '-';
    at = put_digits(at, whole, 1);
    if (whole >= WITHOUT_DECIMALS) return at;
    *at++ = '.';
    return put_digits(at, thousandths, 3);
}

uint8_t rtr_text_format(uint8_t line[RTR_MAX_LINE], float cmh2o, float litres_per_s) {
    uint8_t *at = put_number(put_word(line, "pressure:"), cmh2o);
    at = put_number(put_word(at, ",flow:"), litres_per_s);
    *at++ = '\n';
    return (uint8_t)(at - line);
}
