"""Seeded abuse of the parsers at both ends."""

import random
import tracemalloc
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge import Reason, wire
from firmware_bridge.handshake import hello
from firmware_bridge.session import Lost, Session
from firmware_bridge.wire import Decoder, Frame, Kind
from simulators.device import SimulatedBoard
from tests.firmware_bridge.bench import Bench, near

frames = st.builds(
    Frame, st.integers(0, 255), st.integers(0, 2**32 - 1), st.integers(0, 2**32 - 1), st.binary(max_size=24)
)


def damage(frame, rng):
    """The frame with its inside, between the flags, spoilt in one of the ways that a line can."""
    inside = bytearray(frame[1:-1])
    at = rng.randrange(len(inside))
    match rng.randrange(5):
        case 0:
            inside[at] ^= 1 << rng.randrange(8)
        case 1:
            inside[at] ^= rng.randrange(1, 256)
        case 2:
            del inside[at]
        case 3:
            inside.insert(rng.randrange(1, len(inside)), rng.choice([0x7D, 0x7E, rng.randrange(256)]))
        case 4:
            return b"\x7e" + inside[:at]
    return b"\x7e" + inside + b"\x7e"


def test_the_documented_example_is_what_goes_on_the_wire():
    assert Frame(Kind.STOP, 0x1234567E, 1).encode().hex(" ") == "7e 05 7d 5e 56 34 12 01 00 00 00 15 51 7e"


@given(st.lists(st.tuples(st.binary(max_size=200), frames)), st.integers(1, 50))
def test_every_intact_frame_is_found_among_noise_however_the_stream_is_cut(items, size):
    stream = b"".join(noise + frame.encode() for noise, frame in items)
    decoder = Decoder()
    found = [frame for at in range(0, len(stream), size) for frame in decoder.feed(stream[at : at + size])]
    assert found == [frame for _, frame in items]


def test_the_host_takes_no_damaged_frame():
    rng = random.Random(1)
    decoder = Decoder()
    for sequence in range(5000):
        frame = Frame(Kind.REPORT, 0x7E7D5E5D, sequence, rng.randbytes(wire.REPORT.size))
        assert decoder.feed(damage(frame.encode(), rng)) == []
    assert decoder.damaged_frames > 4500


def test_endless_noise_takes_no_memory():
    decoder = Decoder()
    tracemalloc.start()
    for _ in range(1000):
        decoder.feed(bytes(1000))
    kept_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept_bytes < 100_000


def test_well_framed_nonsense_never_raises_in_the_host():
    rng = random.Random(2)
    welcome = Bench(SimulatedBoard()).greeted().welcome
    losses = 0
    for _ in range(300):
        session = Session(welcome, 0.0)
        for step in range(30):
            session.poll(step * 0.05)
            size = rng.choice([wire.ACK.size, wire.REPORT.size, wire.WELCOME.size, rng.randrange(30)])
            payload = bytes(rng.choice([0, 1, 2, 4, rng.randrange(256)]) for _ in range(size))
            frame = Frame(rng.choice(list(Kind)), welcome.session, rng.randrange(step + 2), payload)
            session.receive(frame.encode(), step * 0.05 + 0.001)
        losses += any(isinstance(event, Lost) for event in session.take_events())
    assert losses > 250  # It gives such a device up.


@pytest.mark.parametrize("damaged", ["burst", "lease"])
def test_a_damaged_frame_never_switches_the_drive_on(bench, damaged):
    """The other half of the permission is always intact, so one slip would show on the pin."""
    rng = random.Random(3)
    for _ in range(150):
        start_s = bench.now_s + 0.015
        if damaged == "burst":
            assert bench.lease(start_s + 0.02) == Reason.ACCEPTED
            frame = bench.burst_frame(start_s, start_s + 0.1)
        else:
            assert bench.burst(start_s, start_s + 0.1) == Reason.ACCEPTED
            frame = bench.lease_frame(start_s + 0.02)
        assert bench.send(b"".join(damage(frame, rng) for _ in range(10))) is None
        bench.run_until(start_s + 0.002)
    assert bench.pulses == []
    bench.driving()


def test_noise_neither_starts_nor_prolongs_nor_jams(bench):
    rng = random.Random(4)
    until_s = bench.driving()
    bench.send(rng.randbytes(20_000) + bytes(rng.choices(b"\x7e\x7d\x5e\x5d\x03\x04", k=20_000)))
    assert [off_s for _, off_s in bench.pulses] == [near(until_s)]
    bench.driving()


@pytest.mark.parametrize("seed", range(3))
def test_late_repeated_and_reordered_frames_never_switch_it_on_after_a_stop(bench, seed):
    rng = random.Random(seed)
    for nonce in range(1, 25):
        bench.greeted(nonce)
        start_s = bench.now_s + 0.04
        past = [bench.burst_frame(start_s, start_s + 0.2), bench.lease_frame(start_s + 0.004)]
        past += [bench.lease_frame(start_s + 0.02), hello(nonce), hello(nonce - 1)]
        for frame in past[:2]:
            if rng.random() < 0.5:
                bench.send(frame)
        bench.stop()
        while bench.now_s < start_s + 0.01:
            bench.send(rng.choices(past, weights=[8, 8, 8, 4, 1])[0])
    assert bench.pulses == []


@pytest.mark.parametrize("seed", range(3))
def test_both_devices_agree_on_random_commands_and_keep_the_limits(avr_board, seed):
    def play(board):
        rng = random.Random(seed)
        bench = Bench(board).greeted()
        verdicts = []
        for step in range(2, 600):
            # Commands come on a 5 ms grid and deadlines fall between, clear of the chip's time on the line.
            bench.run_until(step * 0.005 + 0.005)
            soon_s = bench.now_s + 0.0025 + 0.005 * rng.randrange(-1, 11)
            if (dice := rng.random()) < 0.75:
                verdicts.append(bench.lease(soon_s))
            elif dice < 0.98:
                stop_s = soon_s + 0.005 * rng.choice([-1, 0, 3, 10, 40, 300])
                verdicts.append(bench.burst(soon_s, stop_s, step, hz=(rng.randrange(10, 130), 50)))
            else:
                verdicts.append(bench.stop())
        bench.wait(0.1)
        return verdicts, bench.reports, bench.pulses

    *model, model_pulses = play(SimulatedBoard())
    *firmware, pulses = play(avr_board)
    assert firmware == model
    assert pulses == [(near(on_s), near(off_s, 0.001)) for on_s, off_s in model_pulses]
    assert len(pulses) > 3
    assert all(on_s - off_s > 0.1495 for (_, off_s), (on_s, _) in pairwise(pulses))
