"""The main diagnostics as a table for a paper: LaTeX to typeset, or CSV with every level and interval."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bstats.diagnostics import summary
from bstats.errors import InputError
from bstats.paths import PathLike, write_text
from bstats.text import write_table

_GROUPS = ("sigma_b", "length_scale", "explained_variance", "explained_variance_total")
_COLUMNS = ["diagnostic", "field", "predictor", "level", "pressure_hpa", "value", "lower", "upper", "units"]
_SPELLED = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "\n": " ",
} | {sign: "\\" + sign for sign in "&%$#_{}"}


def check_name(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".tex", ".csv"):
        raise InputError(f"{path}: the name does not tell the table's format. End it in .tex or .csv.")


def _rows(tree: xr.DataTree) -> Iterator[pd.DataFrame]:
    """The values of each diagnostic and field, in SI units, with the bounds of their 95% intervals."""
    for group in filter(tree.children.__contains__, _GROUPS):
        intervals = tree.children.get(f"{group}_interval")
        for field, values in tree.children[group].dataset.data_vars.items():
            columns = xr.Dataset({"value": values})
            if intervals is not None and field in intervals.data_vars:
                lower, upper = intervals.dataset[field].values
                columns = columns.assign(lower=(values.dims, lower), upper=(values.dims, upper))
            rows = columns.expand_dims("row").to_dataframe().reset_index()
            rows["pressure_hpa"] = rows.get("pressure", np.nan) / 100
            yield rows.assign(diagnostic=group, field=field, units=values.attrs["units"])


def _typeset(text: str) -> str:
    """Text for LaTeX, in which nothing of a user's is read as a command."""
    text = text.translate(str.maketrans(_SPELLED)).replace(r"sigma\_b", r"$\sigma_b$")
    return re.sub(r"1e(-\d+)/", r"$10^{\1}$/", text)


def _cell(text: str) -> str:
    """A number or an interval for LaTeX, with a true minus sign and a dash between bounds."""
    text = re.sub(r"e([+-]\d+)", lambda power: rf"$\times10^{{{int(power[1])}}}$", text)
    text = re.sub(r"(?<=[\d.$])-", "--", text, count=1)
    return "--" if text == "-" else re.sub(r"(^|--)-", r"\1$-$", text)


def _tabular(table: summary.Table, source: str) -> str:
    """One table, which needs no package. Each heading has two lines, to keep the columns narrow."""
    headings = [head.partition(" ")[::2] for head in table.cells]
    head = [" & ".join("{" + _typeset(part) + "}" for part in line) for line in zip(*headings, strict=True)]
    body = [" & ".join(map(_cell, row)) for row in zip(*table.cells.values(), strict=True)]
    lines = [
        r"\begin{table}",
        rf"\caption{{{_typeset(table.title)}. {source}}}",
        r"\smallskip\centering\footnotesize\setlength{\tabcolsep}{4pt}",
        rf"\begin{{tabular}}{{{'r' * len(table.cells)}}}",
        r"\hline",
        *(line + r" \\" for line in head if line.strip("{}& ")),
        r"\hline",
        *(line + r" \\" for line in body),
        r"\hline",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines)


def write(tree: xr.DataTree, path: PathLike) -> None:
    """Write sigma_b, length-scales and explained variances, in the format that the file's name ends in."""
    if Path(path).suffix.lower() == ".csv":
        write_table(pd.concat(_rows(tree)).reindex(columns=_COLUMNS).convert_dtypes(), path)
        return
    source = _typeset(f"Sample: {tree.attrs['comment']}.")
    tables = [_tabular(table, source) for table in summary.by_level(tree)]
    write_text(
        path, "\n\n".join([*tables, *(_typeset(line) + "." for line in summary.at_surface(tree))]) + "\n"
    )
