"""How long the label editor takes to open an hour's recording, and to save a change."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from urllib.request import Request, urlopen

from dtvd.daemon.sources.simulated import SIMULATED_CHANNELS
from dtvd.recordings.signal_writers import write_recording
from simulators.patient import Patient


def cpu_s() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def act(address: str, name: str) -> float:
    origin, token = address.split("/#")
    headers, began_s = {"Origin": origin, "Authorization": f"Bearer {token}"}, time.perf_counter()
    with urlopen(Request(f"{origin}/api/v1/action", json.dumps({"name": name}).encode(), headers)) as answer:
        assert json.load(answer)["ok"]
    return time.perf_counter() - began_s


def measure(title: str, recording: Path) -> None:
    command = [sys.executable, "-m", "dtvd", "annotate", str(recording), "--edit", "--by", "benchmark"]
    began_s, began_cpu_s = time.perf_counter(), cpu_s()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as editor:
        try:
            address = next(line for line in editor.stdout or () if line.startswith("Open ")).split()[1]
            act(address, "open")
            open_s, change_s = time.perf_counter() - began_s, act(address, "nudge")
        finally:
            editor.kill()
    used_s = cpu_s() - began_cpu_s
    print(f"{title}: open in {open_s:.1f} s ({used_s:.1f} s of CPU); a change in {change_s:.2f} s")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        recording, patient = Path(scratch, "hour.hea"), Patient(1, heart_rate_bpm=70)
        write_recording(recording, (patient.read(60_000) for _ in range(60)), SIMULATED_CHANNELS)
        measure("Without labels", recording)
        subprocess.run([sys.executable, "-m", "dtvd", "annotate", str(recording), "--force"], check=True)
        measure("With labels", recording)


if __name__ == "__main__":
    main()
