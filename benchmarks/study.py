"""How long `dtvd sessions` takes to list 1,000 visits, and `dtvd export` to convert an hour's."""

import shutil
import tempfile
from pathlib import Path

from replay_speed import measure
from report_speed import write_session

VISITS = 1000

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        session, sessions = write_session(Path(scratch, "one"), "steady"), Path(scratch, "sessions")
        for number in range(VISITS):  # as hard links, so that each is an hour long and takes no room
            shutil.copytree(
                session, sessions / f"{number:04}", copy_function=lambda a, b: Path(b).hardlink_to(a)
            )
        for name, arguments in {
            "sessions": ("sessions", "--state-dir", scratch),
            "sessions --json": ("sessions", "--state-dir", scratch, "--json"),
            "export": ("export", session, "--out", Path(scratch, "tables")),
            "export --edf": ("export", session, "--edf", "--out", Path(scratch, "edf")),
        }.items():
            wall_s, cpu_s, _ = measure(*arguments)
            print(f"{name:20}{wall_s:.2f} s, {cpu_s:.2f} s of CPU", flush=True)
