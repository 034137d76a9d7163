"""Readers for users' files, and the session format."""

from dtvd.recordings.errors import RecordingError
from dtvd.recordings.recording import BY_NAME, Choice, Recording, open_recording

__all__ = ["BY_NAME", "Choice", "Recording", "RecordingError", "open_recording"]
