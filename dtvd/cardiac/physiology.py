"""What is true of hearts in general, before this one has been measured."""

import math

AC_MS_PER_BPM = 2.1
SHORTEST_SYSTOLE_MS = 180  # from R to AC, at any rate that is treated
LONGEST_PACED_DELAY_MS = 350  # from an atrial pacing spike to R


def usual_r_ac_ms(heart_rate_bpm: float) -> float:
    """Weissler's regression for the end of systole, counted from R instead of Q."""
    return 506.0 - AC_MS_PER_BPM * heart_rate_bpm


def t_wave_end_ms(rr_ms: float) -> int:
    """When, after R, the T wave is over: a QTc of 460 ms by Bazett, less 40 ms from Q to R."""
    return round(420 * math.sqrt(min(max(rr_ms, 400), 1500) / 1000))
