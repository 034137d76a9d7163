"""Tests a rig, part by part, before a patient is on it."""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from statistics import median

import numpy as np

from dtvd.cardiac.qda import Model
from dtvd.cardiac.quality import Quality
from dtvd.cardiac.samples import RATE_HZ, Samples
from dtvd.control.controller import Controller
from dtvd.control.events import BeatSeen
from dtvd.control.settings import LONGEST_LATENCY_MS
from dtvd.daemon.check.delay import NoLoopback, measure_delays_ms, save_delay
from dtvd.daemon.config import Config
from dtvd.daemon.realtime import become_punctual
from dtvd.daemon.sources.acquisition import Acquisition
from dtvd.daemon.sources.interface import Block, Channel, IsolatedSource, Source, SourceError, SourceFault
from dtvd.daemon.sources.urgency import Urgency
from firmware_bridge import Link, LinkError, ResetCause, SampleClock

LISTEN_SAMPLES = 6 * RATE_HZ  # two seconds to learn the QRS, and a few beats
SILENT_S = 5.0
SLOW_ROUND_TRIP_MS = 5.0  # an FTDI adapter left at its default holds replies for 16 ms
AT_THE_RAIL = 0.99  # of the range's half-width, from its middle


class Verdict(StrEnum):
    OK = "ok"
    WARN = "warn"
    FAIL = "FAIL"
    SKIP = "skip"


@dataclass(frozen=True)
class Finding:
    part: str
    verdict: Verdict
    text: str


class RigCheck:
    """`state_dir` is where a measured delay is kept. `bench` vouches that beats come from no patient."""

    def __init__(
        self, config: Config, model: Model, state_dir: Path, report: Callable[[Finding], None], *, bench: bool
    ) -> None:
        self._config, self._state_dir, self._report, self._bench = config, state_dir, report, bench
        self._controller = Controller(config, model)
        self._arrivals: asyncio.Queue[Block | SourceError] = asyncio.Queue()
        self._saw_beats = False

    async def run(self, source: Source | IsolatedSource, port: str | None) -> None:
        if priority := become_punctual(self._config.service.realtime_priority):
            self._say("priority", Verdict.OK, f"real time, {priority}")
        else:
            self._say(
                "priority", Verdict.WARN, "not real time here; the systemd unit grants it to the service"
            )
        link = await self._check_link(port)
        arrive = self._arrivals.put_nowait
        acquisition = Acquisition(source, lambda: None, arrive, arrive, lambda: Urgency(from_host_s=0))
        try:
            await self._check_signals(source)
            await self._check_delay(source, link)
        except SourceError as error:
            self._say("daq", Verdict.FAIL, str(error))
        finally:
            if link:
                link.close()
            acquisition.close()

    def _say(self, part: str, verdict: Verdict, text: str) -> None:
        self._report(Finding(part, verdict, text))

    async def _blocks(self) -> AsyncIterator[Block]:
        while True:
            try:
                arrival = await asyncio.wait_for(self._arrivals.get(), SILENT_S)
            except TimeoutError:
                arrival = SourceError(SourceFault.STALLED, "The driver does not return: replug the DAQ.")
            if isinstance(arrival, SourceError):
                raise arrival
            yield arrival

    async def _check_link(self, port: str | None) -> Link | None:
        try:
            if port is None:
                raise LinkError("vibrator.port is not set")
            link = await Link.open(port)
        except LinkError as error:
            self._say("handshake", Verdict.FAIL, str(error))
            return None
        if link.info.reset_cause & (ResetCause.WATCHDOG | ResetCause.BROWN_OUT):
            self._say(
                "handshake", Verdict.WARN, f"last reset by {link.info.reset_cause.name}: check its power"
            )
        else:
            self._say("handshake", Verdict.OK, f"protocol version {link.info.protocol_version}")
        if link.emergency_stop:
            self._say("emergency stop", Verdict.FAIL, "pressed, or its loop is open")
        else:
            self._say("emergency stop", Verdict.OK, "released")
        usual_ms, worst_ms = 1000 * median(link.round_trips_s), 1000 * max(link.round_trips_s)
        text = f"round trip {usual_ms:.1f} ms, at worst {worst_ms:.1f} ms"
        if usual_ms > SLOW_ROUND_TRIP_MS:
            self._say("link delay", Verdict.FAIL, f"{text}: install the udev rule, or change the USB adapter")
        else:
            self._say("link delay", Verdict.OK, text)
        return link

    async def _check_signals(self, source: Source | IsolatedSource) -> None:
        controller, clock = self._controller, SampleClock(RATE_HZ)
        pieces, ages_ms, beats = [], [], []
        async for block in self._blocks():
            beats += [
                e for e in controller.feed(block.samples[0], block.samples[1]) if isinstance(e, BeatSeen)
            ]
            clock.observe(controller.samples_seen + block.backlog_samples, block.read_host_s)
            ages_ms.append(1000 * (time.monotonic() - clock.due_host_s(controller.samples_seen - 1)))
            pieces.append(block.samples)
            if controller.samples_seen >= LISTEN_SAMPLES:
                break
        late_ms = float(np.percentile(ages_ms, 99))
        text = f"the driver delivers 1 kHz; 99 % of blocks are under {late_ms:.1f} ms late"
        if late_ms > self._config.vibrator.lease_ms / 2:
            self._say("daq", Verdict.WARN, f"{text}, so leases will lapse: see daq.tuning")
        else:
            self._say("daq", Verdict.OK, text)
        for channel, samples in zip(source.channels, np.concatenate(pieces, axis=1), strict=True):
            if channel.name != "DRIVE":
                self._say(f"channel {channel.name}", *_judge_channel(channel, samples))

        self._saw_beats = bool(beats)
        if not beats:
            self._say(
                "ECG quality", Verdict.WARN, "no beats: connect an ECG simulator to test the whole path"
            )
        elif (quality := Counter(beat.quality for beat in beats).most_common(1)[0][0]) is Quality.GOOD:
            self._say("ECG quality", Verdict.OK, f"{len(beats)} beats, clean")
        else:
            self._say("ECG quality", Verdict.FAIL, f"{quality}: check the electrodes, the gain and the range")

    async def _check_delay(self, source: Source | IsolatedSource, link: Link | None) -> None:
        part = "sample to drive"
        if source.channels[-1].name != "DRIVE":
            assumed = f"{self._config.burst.latency_ms} ms is assumed"
            return self._say(part, Verdict.SKIP, f"{assumed}; wire daq.drive_loopback to measure it")
        if link is None or link.emergency_stop:
            return self._say(part, Verdict.SKIP, "it needs the vibrator")
        if self._saw_beats and not self._bench:
            why = "it pulses the drive, and the ECG shows beats; if they are a simulator's, add --bench"
            return self._say(part, Verdict.WARN, f"not measured: {why}")
        try:
            delays_ms = await measure_delays_ms(self._blocks(), link, self._controller)
        except NoLoopback as error:
            if not link.is_open or link.emergency_stop:
                return self._say(part, Verdict.FAIL, "the vibrator was lost, or its emergency stop pressed")
            return self._say(part, Verdict.FAIL, f"{error}: check the wire to daq.drive_loopback")
        # The second longest of 20 is about the 95th percentile; one hiccup should not cost every burst.
        allowed_ms = sorted(delays_ms)[-2]
        save_delay(self._state_dir, self._config, allowed_ms)
        text = f"median {median(delays_ms):g} ms, at worst {max(delays_ms)} ms"
        if allowed_ms > LONGEST_LATENCY_MS:
            return self._say(part, Verdict.FAIL, f"{text}: dtvd will not run above {LONGEST_LATENCY_MS} ms")
        return self._say(part, Verdict.OK, f"{text}; the scheduler will allow for {allowed_ms} ms")


def _judge_channel(channel: Channel, samples: Samples) -> tuple[Verdict, str]:
    middle, half_width = (channel.high + channel.low) / 2, (channel.high - channel.low) / 2
    if not np.isfinite(samples).all():
        return Verdict.FAIL, "samples are missing"
    if (np.abs(samples - middle) >= AT_THE_RAIL * half_width).any():
        return Verdict.FAIL, "at the end of its range: check the wiring, terminal_mode and range_v"
    if not np.ptp(samples):
        return Verdict.FAIL, "flat, without even noise: check the wiring and the channel's name"
    return Verdict.OK, f"{samples.min():.3g} to {samples.max():.3g} {channel.unit}"
