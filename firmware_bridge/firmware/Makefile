# make -C THIS_FOLDER [BUILD=DIR] [flash PORT=/dev/ttyACM0]
# In a checkout the results go to the project's build folder, and in an installed copy to one here.
BUILD ?= $(if $(wildcard ../../pyproject.toml),../../build/firmware,build)
PORT ?= /dev/ttyACM0
# Optiboot listens at 115200 baud, and the bootloader of older Nanos at 57600. Each is tried in turn.
BAUD ?= 115200 57600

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
ifdef PROGRAMMER
	avrdude -p atmega328p $(PROGRAMMER) -U flash:w:$<:i
else
	$(foreach rate,$(BAUD),avrdude -p atmega328p -c arduino -b $(rate) -P $(PORT) -U flash:w:$<:i ||) false
endif
