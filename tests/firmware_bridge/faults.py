"""Faults at random moments of a burst, in simulated time. A test runs a few, and a benchmark runs many."""

from firmware_bridge import Reason

WATCHED_S = 0.07  # after the fault: well past the 50 ms by which the drive must be off
REST_S = 0.16
LONGEST_LEASE_S = 0.0449  # the most that the firmware grants; the daemon asks for 40 ms at most
BYTES_PER_S = 50_000


def _host_silent(bench, rng, sent):
    """Nothing more comes, though the last frame may still be on the line."""


def _line_cut(bench, rng, sent):
    renewal = bench.lease_frame(bench.now_s + LONGEST_LEASE_S)
    bench.board.receive(renewal[: rng.randrange(len(renewal))])


def _garbage(bench, rng, sent):
    """The line is full of noise, with old frames among it."""
    noise = b""
    while len(noise) < WATCHED_S * BYTES_PER_S:
        noise += rng.randbytes(rng.randrange(200)) + rng.choice(sent)
    bench.board.receive(noise)


def _reset(bench, rng, sent):
    bench.reset()
    bench.renew_until(bench.now_s + WATCHED_S)  # the host has not noticed


def _emergency_stop(bench, rng, sent):
    """The contact bounces, and the host has not noticed."""
    for _ in range(rng.randrange(4)):
        for pressed in (True, False):
            bench.board.set_emergency_stop(pressed)
            bench.wait(rng.uniform(0.00002, 0.001))
    bench.board.set_emergency_stop(True)
    bench.renew_until(bench.now_s + WATCHED_S)


FAULTS = {
    "host silent": _host_silent,
    "line cut": _line_cut,
    "garbage": _garbage,
    "reset": _reset,
    "emergency stop": _emergency_stop,
}


def time_to_off_s(bench, fault, rng):
    """How long after the fault DRIVE last falls. Infinite if it stays high."""
    bench.heard.clear(), bench.edges.clear()
    bench.greeted(nonce=rng.getrandbits(32))
    start_s = bench.now_s + 0.005
    hz, ramp_ms = (rng.uniform(20, 120), rng.uniform(20, 120)), rng.choice([None, rng.randrange(100)])
    sent = [bench.burst_frame(start_s, start_s + 1.2, hz=hz, percent=rng.randint(1, 100), ramp_ms=ramp_ms)]
    assert bench.send(sent[0]) == Reason.ACCEPTED
    fault_s = start_s + rng.uniform(0.001, 0.05)
    while bench.now_s < fault_s:
        sent.append(bench.lease_frame(bench.now_s + LONGEST_LEASE_S))
        bench.board.receive(sent[-1])
        bench.run_until(min(bench.now_s + rng.uniform(0.001, 0.01), fault_s))
    assert [edge.on for edge in bench.edges] == [True], "the fault must meet a running burst"

    FAULTS[fault](bench, rng, sent)
    bench.run_until(fault_s + WATCHED_S)
    bench.board.set_emergency_stop(False)
    bench.wait(REST_S)
    return float("inf") if bench.edges[-1].on else bench.edges[-1].board_s - fault_s
