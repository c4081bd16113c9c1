"""``monitor``: how observations fare over many analyses, and which stations are at fault."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bstats import html
from bstats.errors import InputError, listing
from bstats.figures import page
from bstats.messages import log, tabulated
from bstats.paths import PathLike, check_outputs, output_folder
from bstats.text import write_table
from bstats.variables import own_variables
from var.cycling.suspects import FEWEST_CYCLES, KEYS, suspects
from var.figures.departures import sheets, statistics
from var.observations.feedback import read_feedback
from var.observations.load import Source, as_sources
from var.observations.rows import BLACKLISTED, USED

COMPARED = (USED, "first_guess", BLACKLISTED, "thinned")  # the statuses of rows whose departures count
LONGEST_WINDOW = pd.Timedelta(hours=6)  # of one analysis; a file that spans more holds several
_FILES = ("blacklist.csv", "bias.csv", "stations.csv")


@dataclass(frozen=True, repr=False, eq=False)
class Monitoring:
    """The result of ``monitor``: the proposed ``blacklist`` and ``bias``, and every station's statistics."""

    blacklist: pd.DataFrame
    bias: pd.DataFrame
    stations: pd.DataFrame
    cycles: int

    def __repr__(self) -> str:
        lines = [f"{self.stations['station'].nunique()} stations in {self.cycles} cycles."]
        for title, table in (("To keep out", self.blacklist), ("Biases to subtract", self.bias)):
            lines.append(f"{title}:\n{tabulated(table, 3)}" if len(table) else f"{title}: none.")
        return "\n".join(lines)


def _with_cycles(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """All rows, each with its analysis: by its time, or by the number of its file if some have none."""
    timed = all(table["time"].notna().any() for table in tables)
    for number, table in enumerate(tables, 1):
        if not timed:
            table["cycle"] = number
        elif table["time"].max() - table["time"].min() <= LONGEST_WINDOW:
            table["cycle"] = table["time"].median().round("h")
        else:
            table["cycle"] = table["time"].fillna(table["time"].median()).dt.round("3h")
    return pd.concat(tables, ignore_index=True)


def _write(result: Monitoring, rows: pd.DataFrame, folder: Path, sources: list[Source]) -> None:
    note = "Synthetic observations" * bool((rows["type"] == "synthetic").any())
    drawn, path = list(sheets(rows, pd.concat([result.blacklist, result.bias]), note)), folder / page.NAME
    check_outputs([path, *(file for sheet in drawn for file in sheet.place(folder).files)], sources)
    for name, table in zip(_FILES, (result.blacklist, result.bias, result.stations), strict=True):
        write_table(table, folder / name)
    parts = [html.element("pre", repr(result)), " · ".join(html.link(name, name) for name in _FILES)]
    for sheet in drawn:
        sheet.save(folder)
        parts += [html.element("h2", sheet.name.replace("_", " ")), page.figure(sheet.place(folder), path)]
    page.write(path, "Monitoring of observations", parts)
    log.info("Wrote %s, and beside it %s", path, listing(_FILES))


@own_variables()
def monitor(feedback: Source | Sequence[Source], output: PathLike | None = None) -> Monitoring:
    """Follow the departures of many analyses, and propose a blacklist and biases.

    The folder ``output`` gets a page of figures, and the two files that ``analyse`` takes.
    """
    sources, folder = as_sources(feedback), None if output is None else output_folder(output)
    check_outputs([folder and folder / name for name in _FILES], sources)
    tables = [read_feedback(source, COMPARED) for source in sources]
    tables = [rows for rows in tables if len(rows)]
    if not tables:
        names = listing(source for source in sources if not isinstance(source, pd.DataFrame))
        raise InputError(
            f"{names or 'The feedback'}: no observation has departures. Give the feedback of analyses."
        )
    rows = _with_cycles(tables)
    if (cycles := rows["cycle"].nunique()) < FEWEST_CYCLES:
        log.warning("There are %d cycles, and no station is judged on fewer than %d.", cycles, FEWEST_CYCLES)
    result = Monitoring(*suspects(rows), statistics(rows, KEYS), cycles)
    if folder is not None:
        _write(result, rows, folder, sources)
    return result
