"""Maps DAQ sample indices to host seconds and back.

A sample can be seen late but never early, so the truth is the lower envelope of the observations. The
clock follows an earlier observation at once, and a later one only as far as drift could explain it.
Backlog and stalls therefore show as old samples, not as a clock that has moved.
"""

__all__ = ["SampleClock"]

_MAX_SLEW = 500e-6  # NTP steers the host's monotonic clock by up to 500 ppm.
_MAX_STEP_S = 0.005  # Lateness beyond this is backlog, however long it lasts.
_LASTING_S = 0.2  # Lateness that no sample has broken for this long is no hiccup.
_RATE_BASELINE_S = 30.0  # Over this, 0.15 ms of jitter in the envelope is 5 ppm.
_MAX_DRIFT = 200e-6  # Four times a DAQ's 50 ppm. A baseline that shows more began in backlog.


class SampleClock:
    """One acquisition's clock: make a new one when the count restarts. Converts once it has observed.

    The shortest delay from the converter to the host is invisible here. A loop-back measures it.
    """

    def __init__(self, rate_hz: float) -> None:
        self._nominal_period_s = self._period_s = 1 / rate_hz
        self._anchor: tuple[int, float] | None = None  # The newest (index, host_s) on the envelope.
        self._baseline = (0, 0.0)  # An older anchor, from which the rate is measured.
        self._punctual_host_s = self._lag_s = 0.0

    @property
    def lag_s(self) -> float:
        """How late the newest sample was, if every recent one was late too; otherwise 0.

        Either they are held up on the way, or the host's clock has gained, as when chrony slews it. Nothing
        here can tell which, so a sample may truly be due up to this much after `due_host_s`.
        """
        return self._lag_s

    @property
    def drift_ppm(self) -> float:
        """Positive if the DAQ's clock runs fast."""
        return (self._nominal_period_s / self._period_s - 1) * 1e6

    def observe(self, samples_acquired: int, host_s: float) -> None:
        """Note that this many samples existed by `host_s`. Count those still waiting in the driver too."""
        if samples_acquired < 1:
            return
        newest = samples_acquired - 1
        if self._anchor is None:
            self._anchor = self._baseline = (newest, host_s)
        late_s = host_s - self.due_host_s(newest)
        if late_s <= _MAX_STEP_S:
            self._punctual_host_s = host_s
        self._lag_s = late_s if host_s - self._punctual_host_s > _LASTING_S else 0.0
        if late_s <= min(_MAX_SLEW * (host_s - self._anchor[1]), _MAX_STEP_S):
            self._anchor = (newest, host_s)
            self._measure_rate(newest, host_s)

    def due_host_s(self, sample_index: float) -> float:
        """When a sample, past or future, reaches the host if nothing holds it up."""
        index, host_s = self._known_anchor()
        return host_s + (sample_index - index) * self._period_s

    def sample_index(self, host_s: float) -> float:
        """The inverse of `due_host_s`."""
        index, anchor_host_s = self._known_anchor()
        return index + (host_s - anchor_host_s) / self._period_s

    def _known_anchor(self) -> tuple[int, float]:
        if self._anchor is None:
            raise RuntimeError("the sample clock has not observed a sample yet")
        return self._anchor

    def _measure_rate(self, index: int, host_s: float) -> None:
        samples = index - self._baseline[0]
        if samples * self._nominal_period_s >= _RATE_BASELINE_S:
            period_s = (host_s - self._baseline[1]) / samples
            if abs(period_s / self._nominal_period_s - 1) <= _MAX_DRIFT:
                self._period_s = period_s
            self._baseline = (index, host_s)
