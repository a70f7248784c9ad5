"""What a user may have meant by a name that does not exist."""

import difflib
from collections.abc import Iterable


def nearest(name: str, known: Iterable[str]) -> str:
    """A suggestion to end a message with, or nothing."""
    known = list(known)
    if name.lower() == "vapor" and "vapour" in known:
        return "; did you mean vapour?"
    holding = [each for each in known if len(name) > 2 and name.lower() in each]
    close = difflib.get_close_matches(name.lower(), holding or known, 1, 0 if holding else 0.55)
    return f"; did you mean {close[0]}?" if close else ""
