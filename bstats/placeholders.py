"""Names in braces, such as ``{domain}`` and ``{date-6h:%Y%m%d%H}``, in recipes and in a model's command."""

import re
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import Any

from bstats.errors import InputError

USUAL_TIME = "%Y%m%d%H"
_PLACEHOLDER = re.compile(r"(?<!\$)\{([A-Za-z_]\w*)(?:([+-]\d{1,6}(?:\.\d+)?)h)?(?::([^{}]*))?\}")


def names_in(text: str) -> list[str]:
    """The names of a text's placeholders."""
    return [match[1] for match in _PLACEHOLDER.finditer(text)]


def stamp(time: datetime) -> str:
    """A time as YYYYMMDDHH, with its minutes if it has any."""
    return time.strftime(USUAL_TIME + "%M" * bool(time.minute))


def _text(match: re.Match[str], values: Mapping[str, object]) -> str:
    name, hours, form = match.groups()
    if name not in values:
        return match[0]
    value = values[name]
    if isinstance(value, datetime):
        value += timedelta(hours=float(hours or 0))
        return value.strftime(form) if form else stamp(value)
    try:
        if hours:
            raise ValueError("only a time can be moved")
        return format(value, form or "")
    except ValueError as error:
        raise InputError(f"{match[0]} cannot be filled with '{value}' ({error}). Write {{{name}}}.") from None


def filled(given: Any, values: Mapping[str, object]) -> Any:
    """Text, or lists and mappings of it, with the known names replaced. Other braces stay as they are."""
    if isinstance(given, dict):
        return {key: filled(item, values) for key, item in given.items()}
    if isinstance(given, list):
        return [filled(item, values) for item in given]
    return _PLACEHOLDER.sub(lambda match: _text(match, values), given) if isinstance(given, str) else given
