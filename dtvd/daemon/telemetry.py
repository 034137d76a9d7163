"""Publishes what happens. It never waits: a subscriber that falls behind sees a gap in the numbers."""

import json
import time
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import zmq

from dtvd.cardiac.samples import Samples
from dtvd.sessions.format import Record

TELEMETRY_VERSION = 1
WAVEFORM_SAMPLES = 100  # ten messages a second look smooth and cost little
QUEUED_MESSAGES = 200  # per subscriber: about ten seconds, after which old news is worth less than memory
_TOPICS = {
    "BeatSeen": "beat",
    "PlanBurst": "burst",
    "StopNow": "burst",
    "DriveEdge": "burst",
    "ModeChanged": "mode",
    "Withholding": "mode",
    "AlarmChanged": "alarm",
    "ClosuresMeasured": "calibration",
    "CalibrationEnded": "calibration",
    "AcChecked": "calibration",
}


class Telemetry:
    def __init__(
        self, socket: "zmq.Socket[bytes]", channel_names: Sequence[str], units: Sequence[str] = ()
    ) -> None:
        self._socket = socket
        self._legend = {"channels": list(channel_names), "units": list(units)}
        self._sent: Counter[str] = Counter()
        self._blocks: list[Samples] = []
        self._samples_sent = self._samples_waiting = 0

    def add_samples(self, samples: Samples) -> None:
        self._blocks.append(samples)
        self._samples_waiting += samples.shape[1]
        if self._samples_waiting >= WAVEFORM_SAMPLES:
            about = {"first_sample": self._samples_sent, "samples": self._samples_waiting}
            data = np.concatenate(self._blocks, axis=1).astype("<f4").tobytes()
            self.publish("waveform", about | self._legend, data)
            self._samples_sent += self._samples_waiting
            self._blocks, self._samples_waiting = [], 0

    def begin_session(self) -> None:
        """The samples count from 0 again."""
        self._blocks, self._samples_sent, self._samples_waiting = [], 0, 0

    def add_record(self, record: Record) -> None:
        self.publish(_TOPICS.get(record["type"], "event"), record)

    def publish(self, topic: str, body: dict[str, Any], *data: bytes) -> None:
        numbers = {"version": TELEMETRY_VERSION, "seq": self._sent.total(), "topic_seq": self._sent[topic]}
        self._sent[topic] += 1
        # The time lets a subscriber tell news from what has lain in its queue.
        text = json.dumps(numbers | {"sent_host_s": time.monotonic()} | body)
        self._socket.send_multipart([topic.encode(), text.encode(), *data], zmq.NOBLOCK)
