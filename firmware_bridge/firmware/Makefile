# Compiles the library for the host, AVR and Cortex-M, and links the sketches for an Uno.
BUILD ?= ../../build/firmware
ARDUINO ?= /usr/share/arduino/hardware/arduino/avr

WARNINGS := -Wall -Wextra -Wshadow -Werror
STRICT := -std=c99 -pedantic -ffreestanding -Os -Wconversion -Wdouble-promotion $(WARNINGS)
AVR := -mmcu=atmega328p -ffunction-sections -fdata-sections
CORE := $(ARDUINO)/cores/arduino
WIRE := $(ARDUINO)/libraries/Wire/src
# Debian's core needs DECIMAL_DIG, which its compiler leaves out of C++.
UNO := $(AVR) -Os -DF_CPU=16000000L -DARDUINO=10807 -DARDUINO_AVR_UNO -DARDUINO_ARCH_AVR \
	-DDECIMAL_DIG=__DECIMAL_DIG__ -I$(CORE) -isystem $(WIRE) -I$(ARDUINO)/variants/standard
UNO_CXX := avr-g++ $(UNO) -std=gnu++11 -fno-exceptions -fno-threadsafe-statics
# An Uno's flash without its bootloader, and its RAM without 512 bytes for the stack.
UNO_FITS := -Wl,--defsym=__TEXT_REGION_LENGTH__=32256,--defsym=__DATA_REGION_LENGTH__=1536

HEADERS := $(wildcard src/*.h)
objects = $(patsubst src/%.c,$(BUILD)/$(1)/%.o,$(wildcard src/*.c))
CORE_FOLDERS := $(CORE) $(WIRE) $(WIRE)/utility
CORE_SOURCES := $(notdir $(wildcard $(CORE_FOLDERS:=/*.c) $(CORE_FOLDERS:=/*.cpp)))
SKETCHES := $(patsubst examples/%,$(BUILD)/%.elf,$(wildcard examples/*))
vpath %.c $(CORE_FOLDERS)
vpath %.cpp $(CORE_FOLDERS)

.PHONY: all
all: $(call objects,host) $(call objects,avr) $(call objects,cortex-m) $(SKETCHES)
	@avr-size --totals $(call objects,avr) | sed -n '1p; $$s/(TOTALS)/library, AVR/p'
	@arm-none-eabi-size --totals $(call objects,cortex-m) | sed -n '$$s/(TOTALS)/library, Cortex-M0/p'
	@cd $(BUILD) && avr-size $(notdir $(SKETCHES)) | sed 1d

$(BUILD)/host/%.o: src/%.c $(HEADERS) | $(BUILD)/host
	$(CC) $(STRICT) -c $< -o $@

$(BUILD)/avr/%.o: src/%.c $(HEADERS) | $(BUILD)/avr
	avr-gcc $(AVR) $(STRICT) -c $< -o $@

$(BUILD)/cortex-m/%.o: src/%.c $(HEADERS) | $(BUILD)/cortex-m
	arm-none-eabi-gcc -mcpu=cortex-m0 -mthumb $(STRICT) -c $< -o $@

$(BUILD)/core/%.c.o: %.c | $(BUILD)/core
	avr-gcc $(UNO) -std=gnu11 -w -c $< -o $@

$(BUILD)/core/%.cpp.o: %.cpp | $(BUILD)/core
	$(UNO_CXX) -c $< -o $@

$(BUILD)/core.a: $(CORE_SOURCES:%=$(BUILD)/core/%.o)
	$(if $^,,$(error no Arduino core in $(ARDUINO): install arduino-core-avr, or set ARDUINO))
	avr-ar rcs $@ $^

$(addprefix $(BUILD)/,host avr cortex-m core):
	mkdir -p $@

.SECONDEXPANSION:
$(BUILD)/%.elf: examples/$$*/$$*.ino $(call objects,avr) $(BUILD)/core.a
	$(UNO_CXX) $(WARNINGS) -Isrc -include Arduino.h -c -x c++ $< -o $(@:.elf=.o)
	avr-gcc $(AVR) -Wl,--gc-sections $(UNO_FITS) $(@:.elf=.o) $(filter-out $<,$^) -lm -o $@
