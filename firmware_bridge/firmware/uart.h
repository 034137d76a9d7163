/* The serial line, buffered both ways. Nothing here waits. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

void uart_init(void);
bool uart_readable(void);
uint8_t uart_read(void);
uint8_t uart_room(void);
/* The caller checks uart_room() first, and calls uart_flush() last. */
void uart_write(uint8_t byte);
void uart_flush(void);
