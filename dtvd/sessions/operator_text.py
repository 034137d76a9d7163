"""What an operator may type: a participant's code, and a note. Quick to import."""

import unicodedata

from dtvd.errors import InputError

LONGEST_CODE = 40  # characters: a UUID fits
LONGEST_NOTE = 500  # in any script, that still fits one message on the control socket
_CONTROL_CATEGORIES = ("Cc", "Cs")  # a terminal's escapes, and bytes that were not valid text


def checked_code(given: object) -> str:
    code = _checked(given, "participant code", LONGEST_CODE)
    if not code.isprintable():  # two codes that look alike must be the same code
        raise InputError("the participant code contains an invisible character; type it again")
    return code


def checked_note(given: object) -> str:
    return _checked(given, "note", LONGEST_NOTE)


def _checked(given: object, what: str, longest: int) -> str:
    """The text on one line, without spaces at its ends."""
    if given is not None and not isinstance(given, str):
        raise InputError(f"the {what} must be text")
    text = unicodedata.normalize("NFC", " ".join((given or "").split()))
    if not text:
        raise InputError(f"the {what} is empty")
    if len(text) > longest:
        raise InputError(f"the {what} is too long: it has {len(text)} characters, and the limit is {longest}")
    if any(unicodedata.category(character) in _CONTROL_CATEGORIES for character in text):
        raise InputError(f"the {what} contains a control character; use ordinary text")
    return text
