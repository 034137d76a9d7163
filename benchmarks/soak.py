"""Memory over eight simulated hours of treatment, on a clock that runs as fast as the machine can.

It runs the daemon's control loop, recorder, telemetry (with a subscriber that never reads) and serial
protocol against the simulated patient and board. The asyncio loop and the acquisition thread are not in it.
The heap swings by a few MB with the recorder's batches, which at this speed hold most of a minute.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

import zmq
from bedside import machine, memory_mb

from dtvd.control.events import Command
from dtvd.daemon.config import Config
from dtvd.daemon.recorder import Recorder
from dtvd.daemon.sockets import bound
from dtvd.daemon.sources.simulated import SIMULATED_CHANNELS
from dtvd.daemon.telemetry import QUEUED_MESSAGES, Telemetry
from dtvd.model import load_model
from dtvd.sessions.writer import SessionWriter
from tests.daemon.desk import Desk

BLOCK_SAMPLES = 20


def soak(folder: Path, hours: int) -> None:
    settings = Config().model_dump(exclude_none=True)
    recorder = Recorder(SessionWriter(folder, SIMULATED_CHANNELS, settings, load_model().document, {}))
    bursts = 0

    def count(edge) -> None:
        nonlocal bursts
        bursts += edge.on

    with zmq.Context() as context, context.socket(zmq.SUB) as stalled:
        publisher = context.socket(zmq.PUB)
        publisher.sndhwm = QUEUED_MESSAGES
        with bound(publisher, folder, "telemetry.sock"):
            stalled.subscribe("")
            stalled.connect(f"ipc://{folder}/telemetry.sock")
            desk = Desk([recorder, Telemetry(publisher, [c.name for c in SIMULATED_CHANNELS])], on_pin=count)
            for minute in range(1, 60 * hours + 1):
                if desk.loop.controller.mode == "idle":  # at first, and after each time limit
                    desk.loop.command(Command.START)
                for _ in range(60_000 // BLOCK_SAMPLES):
                    desk.step(BLOCK_SAMPLES)
                if minute % 60 == 0:
                    heap_mb, objects = memory_mb(os.getpid(), "RssAnon"), sys.getallocatedblocks()
                    print(f"hour {minute // 60}: heap {heap_mb:.1f} MB, {objects} objects, {bursts} bursts")
    print(
        "The session was written whole." if recorder.close("done") else "The session was NOT written whole."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=8)
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        soak(Path(scratch), parser.parse_args().hours)
