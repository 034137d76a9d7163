"""How people name a column of times, and its unit."""

import re

from dtvd.recordings.channels import words_of

__all__ = ["is_time_name", "time_unit_s"]

_TIME_NAME = re.compile(r"\b(time|times|timestamps?|datetime|elapsed|zeit|temps|tiempo|tempo)\b|^ts?\b")
_TIME_UNITS_S = {
    word: unit_s
    for unit_s, words in (
        (60.0, "min minutes"),
        (1.0, "s sec secs second seconds"),
        (1e-3, "ms msec millis millisec millisecond milliseconds"),
        (1e-6, "us μs usec micros microsecond microseconds"),
        (1e-9, "ns nanos nanoseconds"),
    )
    for word in words.split()
}


def is_time_name(name: str) -> bool:
    return bool(_TIME_NAME.search(words_of(name))) or words_of(name) in _TIME_UNITS_S


def time_unit_s(name: str, unit: str = "") -> float | None:
    return next(
        (_TIME_UNITS_S[word] for word in words_of(f"{name} {unit}").split() if word in _TIME_UNITS_S), None
    )
