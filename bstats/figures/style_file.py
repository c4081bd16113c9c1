"""Reading a user's matplotlib style file. Matplotlib's own reader passes over lines that it cannot use."""

import re
from pathlib import Path
from typing import Any

import matplotlib as mpl

from bstats.errors import InputError, nearest
from bstats.text import read_text

_MOST_BYTES = 2**20
_COMMENT = re.compile(r'("[^"]*")|#.*')  # a # between double quotes is part of a colour
_NO_STYLE = ("backend", "interactive")  # a whole matplotlibrc may have these, which do not change a figure


def read_style(path: Path) -> dict[str, Any]:
    """The settings in a file of lines such as "font.size: 9", each checked by matplotlib."""
    settings: Any = mpl.RcParams()
    for number, line in enumerate(read_text(path, _MOST_BYTES).splitlines(), 1):
        key, colon, value = (part.strip() for part in _COMMENT.sub(r"\1", line).partition(":"))
        if not (key or colon) or key in _NO_STYLE:
            continue
        where = f"{path}, line {number}"
        if not colon:
            raise InputError(f"{where}: is {key[:40]!r}. Write a setting as in 'font.size: 9'.")
        if key not in mpl.rcParams:
            raise InputError(
                f"{where}: matplotlib has no setting '{key}'. {nearest(key, mpl.rcParams)[:200]}"
            )
        try:
            settings[key] = re.sub(r'^"(.*)"$', r"\1", value)
        except ValueError as error:
            raise InputError(f"{where}: '{key}' cannot be {value[:40]!r}. {error}") from None
    return dict(settings)
