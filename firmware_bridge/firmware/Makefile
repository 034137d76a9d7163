# make -C firmware_bridge/firmware [BUILD=DIR] [flash PORT=/dev/ttyACM0]
BUILD ?= ../../build/firmware
PORT ?= /dev/ttyACM0
PROGRAMMER ?= -c arduino -b 115200 -P $(PORT)

SOURCES := main.c commands.c burst.c bridge.c reports.c frame.c uart.c clock.c
AVR_CFLAGS := -mmcu=atmega328p -DF_CPU=16000000UL -std=gnu11 -O2 -flto \
	-Wall -Wextra -Wshadow -Wstrict-prototypes -Werror

.PHONY: all flash

all: $(BUILD)/vibrator.hex

$(BUILD)/vibrator.elf: $(SOURCES) $(wildcard *.h) Makefile
	mkdir -p $(BUILD)
	avr-gcc $(AVR_CFLAGS) $(SOURCES) -o $@
	avr-size $@

$(BUILD)/vibrator.hex: $(BUILD)/vibrator.elf
	avr-objcopy -O ihex -j .text -j .data $< $@

flash: $(BUILD)/vibrator.hex
	avrdude -p atmega328p $(PROGRAMMER) -U flash:w:$<:i
