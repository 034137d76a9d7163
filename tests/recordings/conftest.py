import numpy as np
import pytest

from dtvd.recordings import RecordingError, open_recording
from dtvd.recordings.formats.csv import blocks


@pytest.fixture
def read():
    """Reads a whole file into a 2 x n array."""
    return lambda path, **options: np.hstack([np.array(b) for b in open_recording(path, **options).blocks()])


@pytest.fixture
def refusal(read):
    """Reads a bad file, checks that the complaint is one line that names it, and returns the cause."""

    def refusal(path, **options):
        with pytest.raises(RecordingError) as caught:
            read(path, **options)
        message = str(caught.value)
        assert message.isprintable()
        assert message.startswith(f"{path}: ")
        return message.removeprefix(f"{path}: ")

    return refusal


@pytest.fixture
def save(tmp_path):
    def save(content, name="recording.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture(params=[50, 1 << 19], ids=["small chunks", "one chunk"])
def any_chunking(request, monkeypatch):
    monkeypatch.setattr(blocks, "_CHUNK_CHARACTERS", request.param)
