"""How long `dtvd info` takes, start-up included. It reads the chosen channels to their end."""

import sys
import tempfile
from pathlib import Path
from statistics import median

from replay_speed import measure

RUNS = 5  # the median leaves out a first run that compiles the modules


def main() -> None:
    sys.path.insert(0, str(Path(__file__).parents[1]))
    import numpy as np

    from tests.recordings.writers import WRITERS

    with tempfile.TemporaryDirectory() as folder:
        for minutes in (1, 10):
            signals = np.random.default_rng(0).normal(size=(2, 60_000 * minutes))
            for name in ("text.csv", "plain.edf"):
                WRITERS[name](path := Path(folder, name), *signals, 1000)
                wall_s, cpu_s, _ = map(
                    median, zip(*(measure("info", path) for _ in range(RUNS)), strict=True)
                )
                print(f"{minutes:2} min, {path.suffix}: {wall_s:.2f} s, {cpu_s:.2f} s of CPU", flush=True)


if __name__ == "__main__":
    main()
