"""Readers for users' files, and the session format."""

from dtvd.recordings.errors import RecordingError
from dtvd.recordings.recording import Recording, open_recording

__all__ = ["Recording", "RecordingError", "open_recording"]
