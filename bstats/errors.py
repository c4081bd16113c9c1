"""The error raised for anything that the user can put right."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input or usage. The message names the file, what was found and what to do."""


def nearest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice most like a misspelt word, or else all of them."""
    options = list(choices)
    close = difflib.get_close_matches(str(word).lower(), options, n=1, cutoff=0.5)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(options)}."


def require_choice(what: str, word: str, choices: Iterable[str]) -> None:
    options = list(choices)
    if word not in options:
        raise InputError(f"Unknown {what} '{word}'. {nearest(word, options)}")


def require_positive(what: str, value: float) -> None:
    if not 0 < value < float("inf"):
        raise InputError(f"{what} must be a positive number; got {value}.")


def listing(items: Iterable[object], most: int = 8) -> str:
    """Items joined by commas, with the middle left out of a long list."""
    words = [f"{item:g}" if isinstance(item, float) else str(item) for item in items]
    if len(words) > most:
        return f"{', '.join(words[: most - 1])}, ..., {words[-1]} ({len(words)} in all)"
    return ", ".join(words)
