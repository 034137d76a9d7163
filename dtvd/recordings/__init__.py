"""Users' files, as an ECG and an SCG at 1 kHz."""

from dtvd.file_errors import RecordingError
from dtvd.recordings.recording import BY_NAME, Choice, Recording, open_recording

__all__ = ["BY_NAME", "Choice", "Recording", "RecordingError", "open_recording"]
