"""Binds the daemon's ZeroMQ sockets, for its owner and group alone."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import zmq

from dtvd.daemon.state_dir import socket_path
from dtvd.errors import InputError

_LARGEST_MESSAGE_BYTES = 4096  # a peer that sends more is disconnected before it is buffered


@contextmanager
def bound(socket: "zmq.Socket[Any]", folder: Path, name: str) -> Iterator[None]:
    """Bind while the folder's lock is held. On leaving, close the socket and remove its file."""
    file = folder / name
    socket.linger = 0  # the default is to wait for ever on an undelivered message
    socket.maxmsgsize = _LARGEST_MESSAGE_BYTES
    with socket:
        if file.exists() and not file.is_socket():
            raise InputError(f"{file}: is not a socket, and binding would destroy it; move it away")
        umask = os.umask(0o117)
        try:
            with socket_path(folder, name) as path:
                socket.bind(f"ipc://{path}")
        except zmq.ZMQError as error:
            raise InputError(f"{file}: cannot bind the socket: {error.strerror}") from error
        finally:
            os.umask(umask)
        try:
            yield
        finally:
            file.unlink(missing_ok=True)
