"""What a board's flash memory holds: the firmware, and a stock Arduino bootloader above it."""

from pathlib import Path

__all__ = ["BOOTLOADERS", "FIRST_RELEASE", "FLASH_BYTES", "flash_image", "misread"]

FLASH_BYTES = 32_768
_ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr/bootloaders")  # Debian's arduino-core-avr
BOOTLOADERS = {
    "optiboot": _ARDUINO / "optiboot/optiboot_atmega328.hex",  # the Uno's, and the Nano's since 2018
    "old_nano": _ARDUINO / "atmega/ATmegaBOOT_168_atmega328.hex",
}
# The firmware of commit 7d23784, as built. Boards that were flashed with it must keep working.
FIRST_RELEASE = Path(__file__).parents[1] / "compatibility/released/vibrator.hex"


def flash_image(firmware, bootloader=None):
    """The memory's bytes, and the address at which the chip starts."""
    image, start = bytearray(b"\xff" * FLASH_BYTES), 0
    for path in filter(None, (firmware, bootloader)):
        records = [bytes.fromhex(line[1:]) for line in path.read_text().split()]  # Intel HEX
        pieces = {int.from_bytes(record[1:3]): record[4:-1] for record in records if record[3] == 0}
        for address, data in pieces.items():
            image[address : address + len(data)] = data
        start = min(pieces)
    return bytes(image), start


def misread(data, sent_baud, listening_baud):
    """What a USART takes bytes for that come back to back at another baud rate. simavr ignores the rate.

    After the data sheet: a falling edge begins a character if the line is still low half a bit later, and
    each further bit is read in its middle.
    """
    bits = [bit for byte in data for bit in (0, *(byte >> n & 1 for n in range(8)), 1)]
    stretch = sent_baud / listening_baud

    def level(at):
        return bits[int(at)] if at < len(bits) else 1

    heard, ready = bytearray(), 0.0
    for edge in range(len(bits)):
        if edge >= ready and not bits[edge] and (edge == 0 or bits[edge - 1]):
            ready = edge + stretch / 2
            if not level(ready):
                heard.append(sum(level(ready + (n + 1) * stretch) << n for n in range(8)))
                ready += 9 * stretch
    return bytes(heard)
