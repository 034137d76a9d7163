"""systemd's notify protocol: one datagram a message. Outside systemd it does nothing."""

import os
import socket
from contextlib import suppress


class Notifier:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address  # @ is the abstract space
        ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        interval_us = os.environ.get("WATCHDOG_USEC", "")
        self.watchdog_s = int(interval_us) / 1e6 if ours and interval_us.isdecimal() else 0.0

    def send(self, message: str) -> None:
        """Never waits. A message that is lost shows as a missed deadline, which is the safe way to fail."""
        if self._address:
            kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
            with suppress(OSError), socket.socket(socket.AF_UNIX, kind) as line:
                line.sendto(message.encode(), self._address)
