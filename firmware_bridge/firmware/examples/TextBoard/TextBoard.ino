// A board for:  rtresp run serial:PORT --protocol text --baud 115200 --rate 200
// The scales and pins are examples. Check yours against a manometer before anyone wears the mask.
#include <rtresp.h>

// ---- Adapt this part ----

#define BAUD 115200
#define RATE RTR_HZ(200)
#define MAX_DRIVE RTR_DRIVE(0.8)
#define BLOWER_PIN 9
#define PUMP_PIN 5

// Lowest, highest and safe pressure, and the fastest change a second.
static const rtr_limits LIMITS = {RTR_CMH2O(4), RTR_CMH2O(20), RTR_CMH2O(4), RTR_CMH2O(2)};

static const rtr_carrier CARRIERS[] = {{RTR_HZ(5), RTR_DRIVE(0.25)}, {RTR_HZ(20), RTR_DRIVE(0.25)}};

// cmH2O, and L/s with inspiration positive; NAN for a reading that failed.
// To scale with a preset on the host, return the sensors' raw counts instead.
static float readPressure(void) { return 0.03f * (float)(analogRead(A0) - 102); }
static float readFlow(void) { return 0.005f * (float)(analogRead(A1) - 512); }

// `target` is in 0.01 cmH2O. Hand it to the blower's own pressure loop; here 0 to 25 cmH2O as PWM.
static void writeBlower(uint16_t target) { analogWrite(BLOWER_PIN, (int)(target * 255L / 2500)); }

// `drive` runs from -RTR_FULL_DRIVE to RTR_FULL_DRIVE; here as PWM around half scale.
static void writePump(int16_t drive) {
    analogWrite(PUMP_PIN, (int)(128 + drive * 127L / RTR_FULL_DRIVE));
}

// ---- The rest can stay ----

static rtr_pressure pressure;
static rtr_pump pump;
static rtr_clock sampleClock;
static rtr_text commands;

void setup(void) {
    Serial.begin(BAUD);
    while (!rtr_pressure_init(&pressure, &LIMITS, millis()) ||
           !rtr_pump_init(&pump, RATE, MAX_DRIVE, CARRIERS, sizeof CARRIERS / sizeof CARRIERS[0]) ||
           !rtr_clock_init(&sampleClock, RATE, micros())) {
        Serial.println("rtresp: the sketch's settings are not valid");
        delay(1000);
    }
}

void loop(void) {
    // One byte a pass, so that no flood from the host holds up a sample or the watchdog.
    if (Serial.available()) {
        rtr_text_receive(&commands, &pressure, (uint8_t)Serial.read(), millis());
    }

    rtr_tick tick = rtr_clock_poll(&sampleClock, micros());
    if (tick == RTR_NOT_YET) return;
    int16_t drive = rtr_pump_next(&pump);
    float cmh2o = NAN, flow = NAN; // lines are the host's clock, so a missed sample gets one too
    if (tick == RTR_DUE) {
        cmh2o = readPressure();
        flow = readFlow();
        writePump(drive);
    }
    writeBlower(rtr_pressure_step(&pressure, millis()));
    uint8_t line[RTR_MAX_LINE];
    Serial.write(line, rtr_text_format(line, cmh2o, flow));
}
