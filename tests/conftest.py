import os
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

from dtvd.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of public recordings, which is not part of the project."""
    folder = Path(os.environ.get("DTVD_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not (folder / "patients").is_dir():
        pytest.skip("the real recordings are absent: set DTVD_DATA to their folder")
    return folder


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("DTVD_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"DTVD_NO_SKIPS is set, and this test was skipped: {report.longrepr[-1]}"
    return report


class Result(NamedTuple):
    code: int
    out: str
    err: str

    def is_refusal(self, *words):
        """Bad input: exit 2, and one line that holds these words."""
        assert (self.code, self.err.count("\n")) == (2, 1), self.err
        assert all(str(word) in self.err for word in words), self.err


@pytest.fixture
def cli(monkeypatch, capsys):
    """Runs `dtvd` in this process."""

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["dtvd", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return Result(ended.value.code or 0, *capsys.readouterr())

    return run
