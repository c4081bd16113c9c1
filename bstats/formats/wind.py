"""The user's word on the axes of stored wind, from ``BSTATS_WIND``, which overrules every file's."""

import os

from bstats.errors import require_choice

VARIABLE = "BSTATS_WIND"


def stated_axes() -> str | None:
    """None if the files are to be believed."""
    if word := os.environ.get(VARIABLE, "").strip().lower():
        require_choice(f"value of --wind or {VARIABLE}", word, ("grid", "earth"))
    return word or None


def earth_relative(as_labelled: bool) -> bool:
    return as_labelled if (word := stated_axes()) is None else word == "earth"
