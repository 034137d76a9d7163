/* An ATmega328P under simavr, as a library for board.py. Time passes only in chip_run_until. */
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include <avr_timer.h>
#include <avr_uart.h>
#include <sim_avr.h>

enum { DDRB = 0x24, PORTB = 0x25, PIND = 0x29, DDRD = 0x2A, PORTD = 0x2B, MCUSR = 0x54, TCCR1A = 0x80 };
enum { UCSR0A = 0xC0, UBRR0L = 0xC4, U2X0 = 1 << 1 };
enum { PORF = 1 << 0, EXTRF = 1 << 1, COM1B1 = 1 << 5, COM1A1 = 1 << 7 };
/* Port D's pins and port B's happen not to collide, so one byte holds all four outputs. */
enum { IN1 = 1 << 1, IN2 = 1 << 2, OUTPUTS_D = 1 << 4 | 1 << 7, EMERGENCY = 1 << 2 };

struct queue {
    uint8_t *bytes;
    size_t start, end, capacity;
};

struct chip {
    avr_t *avr;
    avr_timer_t *pwm;
    avr_irq_t *uart_input;
    bool uart_full, loop_open;
    uint8_t pins, watched;
    struct queue to_chip, from_chip, changes;
};

static void push(struct queue *queue, const void *data, size_t size)
{
    if (queue->start == queue->end)
        queue->start = queue->end = 0;
    if (queue->end + size > queue->capacity) {
        queue->capacity = 2 * (queue->end + size);
        if (!(queue->bytes = realloc(queue->bytes, queue->capacity)))
            abort();
    }
    memcpy(queue->bytes + queue->end, data, size);
    queue->end += size;
}

static size_t pop(struct queue *queue, void *data, size_t size)
{
    if (size > queue->end - queue->start)
        size = queue->end - queue->start;
    if (size)
        memcpy(data, queue->bytes + queue->start, size);
    queue->start += size;
    return size;
}

/* Reads the registers rather than simavr's pin signals, which do not fall on a reset. */
static void probe(struct chip *chip)
{
    uint8_t *io = chip->avr->data;
    const avr_irq_t *compare = chip->pwm->io.irq + TIMER_IRQ_OUT_COMP;
    uint8_t in1 = io[TCCR1A] & COM1A1 ? (compare[0].value & 1) * IN1 : io[PORTB] & IN1;
    uint8_t in2 = io[TCCR1A] & COM1B1 ? (compare[1].value & 1) * IN2 : io[PORTB] & IN2;
    uint8_t pins = ((in1 | in2) & io[DDRB]) | (io[PORTD] & io[DDRD] & OUTPUTS_D);
    if ((pins ^ chip->pins) & chip->watched) {
        uint64_t change = chip->avr->cycle << 8 | pins;
        push(&chip->changes, &change, sizeof change);
    }
    chip->pins = pins;
    /* An open loop reads high only if the firmware has turned the pull-up on. */
    io[PIND] = (io[PIND] & ~EMERGENCY) | (chip->loop_open ? io[PORTD] & EMERGENCY : 0);
}

/* Replaces simavr's real sleep. It runs before the cycle count jumps, so PWM edges keep their time. */
static void on_sleep(avr_t *avr, avr_cycle_count_t cycles)
{
    probe(avr->custom.data);
}

/* simavr 1.6 announces a new duty in this PWM mode but keeps playing the old one. */
static void on_duty(avr_irq_t *irq, uint32_t duty, void *context)
{
    struct chip *chip = context;
    if (chip->watched & (IN1 | IN2)) /* Unwatched pulses are not worth their CPU time. */
        chip->pwm->comp[irq->irq - TIMER_IRQ_OUT_PWM0].comp_cycles = duty + 1;
}

static void on_byte(avr_irq_t *irq, uint32_t value, void *chip)
{
    uint8_t byte = value;
    push(&((struct chip *)chip)->from_chip, &byte, 1);
}

static void on_xon(avr_irq_t *irq, uint32_t value, void *chip)
{
    ((struct chip *)chip)->uart_full = false;
}

static void on_xoff(avr_irq_t *irq, uint32_t value, void *chip)
{
    ((struct chip *)chip)->uart_full = value;
}

/* Keeps a sleeping chip from jumping far past the end of a run. */
static avr_cycle_count_t on_deadline(avr_t *avr, avr_cycle_count_t when, void *chip)
{
    return avr->cycle + 8;
}

static void log_nothing(avr_t *avr, const int level, const char *format, va_list arguments)
{
}

/* `flash` is the whole memory. The chip starts at `start_address`, as its fuses make it do for a bootloader. */
struct chip *chip_new(const uint8_t *flash, uint32_t start_address, uint32_t cpu_hz)
{
    avr_global_logger_set(log_nothing);
    struct chip *chip = calloc(1, sizeof *chip);
    avr_t *avr = chip->avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    avr->frequency = cpu_hz;
    memcpy(avr->flash, flash, avr->flashend + 1);
    avr->codeend = avr->flashend;
    avr->pc = avr->reset_pc = start_address;
    avr->custom.data = chip;
    avr->sleep = on_sleep;
    avr->data[MCUSR] = PORF;

    for (avr_io_t *io = avr->io_port; io; io = io->next)
        if (io->irq_ioctl_get == AVR_IOCTL_TIMER_GETIRQ('1'))
            chip->pwm = (avr_timer_t *)io;
    avr_irq_register_notify(chip->pwm->io.irq + TIMER_IRQ_OUT_PWM0, on_duty, chip);
    avr_irq_register_notify(chip->pwm->io.irq + TIMER_IRQ_OUT_PWM1, on_duty, chip);

    uint32_t no_console_and_no_sleep = 0;
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_console_and_no_sleep);
    avr_irq_t *uart = avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), 0);
    chip->uart_input = uart + UART_IRQ_INPUT;
    avr_irq_register_notify(uart + UART_IRQ_OUTPUT, on_byte, chip);
    avr_irq_register_notify(uart + UART_IRQ_OUT_XON, on_xon, chip);
    avr_irq_register_notify(uart + UART_IRQ_OUT_XOFF, on_xoff, chip);
    return chip;
}

/* Returns false if the firmware has crashed. */
bool chip_run_until(struct chip *chip, uint64_t cycle)
{
    avr_t *avr = chip->avr;
    if (cycle > avr->cycle)
        avr_cycle_timer_register(avr, cycle - avr->cycle, on_deadline, chip);
    while (avr->cycle < cycle) {
        uint8_t byte;
        while (!chip->uart_full && pop(&chip->to_chip, &byte, 1))
            avr_raise_irq(chip->uart_input, byte); /* simavr queues it, and delivers at the baud rate. */
        int state = avr_run(avr);
        if (state == cpu_Done || state == cpu_Crashed)
            return false;
        probe(chip);
    }
    avr_cycle_timer_cancel(avr, on_deadline, chip);
    return true;
}

void chip_reset(struct chip *chip)
{
    avr_reset(chip->avr);
    chip->avr->data[MCUSR] = EXTRF;
    chip->uart_full = false;
    probe(chip);
}

bool chip_in_bootloader(struct chip *chip)
{
    return chip->avr->reset_pc && chip->avr->pc >= chip->avr->reset_pc;
}

uint32_t chip_baud(struct chip *chip)
{
    uint8_t *io = chip->avr->data;
    return chip->avr->frequency / (io[UCSR0A] & U2X0 ? 8 : 16) / (io[UBRR0L] + 1);
}

void chip_receive(struct chip *chip, const uint8_t *data, size_t size)
{
    if (size)
        push(&chip->to_chip, data, size);
}

size_t chip_take_bytes(struct chip *chip, void *data, size_t size)
{
    return pop(&chip->from_chip, data, size);
}

/* Each change is a uint64_t: the cycle shifted left by 8, and the pins. */
size_t chip_take_changes(struct chip *chip, void *data, size_t size)
{
    return pop(&chip->changes, data, size);
}

void chip_watch(struct chip *chip, uint8_t pins)
{
    chip->watched = pins;
}

void chip_open_loop(struct chip *chip, bool open)
{
    chip->loop_open = open;
}

void chip_poke(struct chip *chip, uint16_t address, uint8_t value)
{
    chip->avr->data[address] = value;
}

const uint8_t *chip_flash(struct chip *chip)
{
    return chip->avr->flash;
}
