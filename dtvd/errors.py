"""The error that a user can put right."""

__all__ = ["InputError"]


class InputError(Exception):
    """A bad file, setting or argument. Its text is one line that names the culprit and the cause."""
