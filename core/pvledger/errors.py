"""The error that a user can mend."""

from collections.abc import Iterable


class UserError(ValueError):
    """Bad input. The message names the cause and the fix; commands print it and exit with 2."""


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them all if none is near."""
    from difflib import get_close_matches

    names = list(known)
    if near := get_close_matches(word, names, n=1):
        return f"Did you mean {near[0]!r}?"
    return f"Choose from: {', '.join(names)}." if names else "There is none to choose from."
