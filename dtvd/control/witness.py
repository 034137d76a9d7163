"""The accelerometer as a witness: does the chest shake when it is told to, and only then?"""

from collections import deque
from statistics import median

from dtvd.control.chest import Chest

WINDOW_MS = 100  # two periods at the lowest frequency
STRIDE_MS = 4  # differences over this time pass 20-120 Hz and drop gravity and breathing
FELT = 3.0  # times the quiet level; a working vibrator gives tens of times
STILL_SHAKING = 0.3  # of a burst's level: more than a heartbeat or speech can give
DEAD_BURSTS = 3  # in a row; one may have been held back by a lapsed lease
STUCK_WINDOWS = 5  # in a row, which spans a systole or two; a cough is over sooner
QUIET_WINDOWS = 30


class Witness:
    def __init__(self, chest: Chest) -> None:
        self._chest = chest
        self._quiet_levels: deque[float] = deque(maxlen=QUIET_WINDOWS)
        self._burst_level: float | None = None
        self._unfelt_bursts = self._shaking_windows = 0

    @property
    def dead(self) -> bool:
        return self._unfelt_bursts >= DEAD_BURSTS

    @property
    def stuck(self) -> bool:
        return self._shaking_windows >= STUCK_WINDOWS

    def burst_ended(self, start_sample: int, now: int) -> None:
        # The second half is past the rise and any delay in the DAQ.
        first = (start_sample + now) // 2
        if now - first < WINDOW_MS // 4 or not self._quiet_levels:
            return
        level = self._level(first, now)
        if level is not None and level > FELT * median(self._quiet_levels):
            self._burst_level, self._unfelt_bursts = level, 0
        else:
            self._unfelt_bursts += 1

    def listen(self, now: int) -> None:
        """Judge the last `WINDOW_MS`, if the chest should have been still in it."""
        if (
            self._chest.is_shaken(now - WINDOW_MS, now)
            or (level := self._level(now - WINDOW_MS, now)) is None
        ):
            return
        if self._burst_level and level > max(
            STILL_SHAKING * self._burst_level, FELT * median(self._quiet_levels)
        ):
            self._shaking_windows += 1
        else:
            self._shaking_windows = 0
            self._quiet_levels.append(level)

    def give_another_chance(self) -> None:
        """Forget the unfelt bursts: only new ones can show that the vibrator works again."""
        self._unfelt_bursts = 0

    def _level(self, start: int, stop: int) -> float | None:
        scg = self._chest.felt(start, stop)
        return None if scg is None else float((scg[STRIDE_MS:] - scg[:-STRIDE_MS]).std())
