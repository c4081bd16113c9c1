"""Numbers as people write them, and the codes that stand for a missing one."""

import numpy as np
import pandas as pd

from bstats.arrays import Array
from bstats.errors import InputError

BLANKS = {"", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "missing", "-", "--", "<na>", "m", "?", "."}
_GROUPED = r"[+-]?[1-9]\d{0,2}(?:%s\d{3})+"
_NINES = [float("9" * whole + "." + "9" * part) for whole in range(2, 10) for part in range(5)]
_CODES = np.array([*_NINES, 7777, 8888, 77777, 88888, 777777, 888888, 32767, 32768, 65535])
HUGE = 1e9


def is_code(values: Array) -> Array:
    """Whether each value is one of the usual codes for missing, such as -999, 9999.9 or 1e20."""
    size = np.abs(values)
    return np.asarray(
        np.isin(size.astype(np.float32, casting="unsafe"), _CODES.astype(np.float32)) | (size >= HUGE)
    )


def _plainly(cells: pd.Series) -> Array | None:
    """The floats, if every cell is empty or a finite number as a program writes it."""
    text = cells.to_numpy(object)
    try:
        values = np.where(cells.isna() | (text == ""), np.nan, text).astype(float)
    except (ValueError, TypeError):
        return None
    return None if np.isinf(values).any() else values


def _distinct(cells: pd.Series) -> tuple[Array, pd.Series]:
    """Each cell's place among the distinct texts, and those."""
    places, texts = pd.factorize(cells.fillna("").astype(str))
    return places, pd.Series(texts, dtype=object).str.strip().str.lstrip("'").str.replace("\u2212", "-")


def _shows_decimals(text: pd.Series, sign: str, other: str) -> bool:
    """Whether some number has this sign where it cannot separate thousands."""
    text = text[text.str.contains(r"\d") & text.str.contains(sign)]
    return not text.str.fullmatch(_GROUPED % sign + rf"(?:{other}\d+)?").all()


def to_numbers(table: pd.DataFrame, names: tuple[str, ...], where: str) -> None:
    """Turn columns of text into floats, in place. ``where`` with a row's index names that row."""
    names = tuple(name for name in names if name in table and not pd.api.types.is_numeric_dtype(table[name]))
    plain = {name: _plainly(table[name]) for name in names}
    if all(values is not None for values in plain.values()):
        for name, values in plain.items():
            table[name] = values
        return
    texts = {name: _distinct(table[name]) for name in names}
    # Commas are decimal signs, unless some number in the table shows that points are.
    points = any(_shows_decimals(text, r"\.", ",") for _, text in texts.values())
    commas = any(_shows_decimals(text, ",", r"\.") for _, text in texts.values())
    for name, (places, text) in texts.items():
        clean = text.str.replace(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))", "", regex=True)
        if points != commas:
            mark, tail = (",", r"(?:\.\d+)?") if points else (r"\.", r"(?:,\d+)?")
            clean = clean.mask(
                clean.str.fullmatch(_GROUPED % mark + tail), clean.str.replace(mark, "", regex=True)
            )
        unclear = clean.str.fullmatch(_GROUPED % ",") & (points == commas)
        numbers = pd.to_numeric(clean.str.replace(",", "."), errors="coerce").astype(float)
        blank = text.str.lower().isin(BLANKS) | text.str.fullmatch(r"/+|\*+")
        if (bad := (unclear | ~(np.isfinite(numbers) | blank)).to_numpy(bool)[places]).any():
            raise InputError(
                f"{where} {table.index[bad.argmax()]}: {name} is '{text[places[bad.argmax()]]}', which is "
                "not clearly a number. Write it with a decimal point, and no unit or thousands separator."
            )
        table[name] = numbers.to_numpy()[places]
