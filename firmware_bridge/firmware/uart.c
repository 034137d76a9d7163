#include "uart.h"

#include <avr/interrupt.h>

#define BAUD 500000UL
_Static_assert(F_CPU % (16 * BAUD) == 0, "the baud rate must be exact");

/* Byte-wide indices wrap by themselves and are read atomically. Each has one writer. */
struct ring {
    uint8_t head, tail;
    uint8_t bytes[256];
};

static volatile struct ring received, outgoing;

ISR(USART_RX_vect)
{
    uint8_t byte = UDR0;
    uint8_t head = received.head;
    if ((uint8_t)(head + 1) != received.tail) { /* Otherwise it is dropped, and its frame fails the CRC. */
        received.bytes[head] = byte;
        received.head = head + 1;
    }
}

ISR(USART_UDRE_vect)
{
    if (outgoing.tail == outgoing.head)
        UCSR0B &= ~_BV(UDRIE0);
    else
        UDR0 = outgoing.bytes[outgoing.tail++];
}

void uart_init(void)
{
    UCSR0A = 0; /* A bootloader may have left double speed on. */
    UCSR0C = _BV(UCSZ01) | _BV(UCSZ00);
    UBRR0 = F_CPU / (16 * BAUD) - 1;
    UCSR0B = _BV(RXEN0) | _BV(TXEN0) | _BV(RXCIE0);
}

bool uart_readable(void)
{
    return received.tail != received.head;
}

uint8_t uart_read(void)
{
    uint8_t byte = received.bytes[received.tail];
    received.tail++;
    return byte;
}

uint8_t uart_room(void)
{
    return outgoing.tail - outgoing.head - 1;
}

void uart_write(uint8_t byte)
{
    outgoing.bytes[outgoing.head] = byte;
    outgoing.head++;
}

void uart_flush(void)
{
    UCSR0B |= _BV(UDRIE0);
}
