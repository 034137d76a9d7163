"""Hands out samples no sooner than a converter at 1 kHz would have them."""

import time

from dtvd.cardiac.samples import RATE_HZ

LARGEST_BLOCK = 250  # as from the DAQ: a backlog drains quickly, and each block's work stays short


class Pace:
    def __init__(self, block_samples: int) -> None:
        self._block_samples = block_samples
        self.first_sample_host_s = time.monotonic()
        self._taken = 0

    def wait(self, at_least: int) -> tuple[int, float, int]:
        """Wait for a block. Returns its length, the host time, and the backlog that it leaves."""
        wanted = at_least or self._block_samples
        due_host_s = self.first_sample_host_s + (self._taken + wanted - 1) / RATE_HZ
        if (early_s := due_host_s - time.monotonic()) > 0:
            time.sleep(early_s)
        host_s = time.monotonic()
        waiting = max(int((host_s - self.first_sample_host_s) * RATE_HZ) + 1 - self._taken, wanted)
        count = min(waiting, LARGEST_BLOCK)
        self._taken += count
        return count, host_s, waiting - count
