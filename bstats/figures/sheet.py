"""A figure of lettered panels, saved as PDF and PNG with its numbers and caption."""

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bstats.errors import require_choice
from bstats.figures import style
from bstats.paths import PathLike, atomic, write_text
from bstats.text import write_table

Panel = Callable[[Axes], object]
_BELOW: Any = "outside lower center"  # missing from matplotlib's own annotations
SUFFIXES = (".pdf", ".png", ".csv", ".txt")


@dataclass(frozen=True)
class Sheet:
    name: str
    caption: str
    panels: Sequence[Panel]
    columns: int = 3  # at double width
    aspect: float = 1.0  # height over width of a panel with its labels
    note: str = ""  # printed on the figure itself, such as "Synthetic data"

    def files(self, folder: PathLike) -> list[Path]:
        return [Path(folder, self.name + suffix) for suffix in SUFFIXES]

    def _arrangement(self, width: str) -> tuple[int, int, tuple[float, float]]:
        """Rows, columns, and the figure's size in inches."""
        count = len(self.panels)
        if count == 1 and self.columns > 1:
            width = "single"
        columns = min(count, self.columns if width == "double" else max(self.columns // 2, 1))
        if (count, columns) == (4, 3):
            columns = 2
        rows, inches = -(-count // columns), style.WIDTHS[width]
        tallest = 2.7 if count > 1 else 3.0
        return rows, columns, (inches, rows * min(inches / columns * self.aspect, tallest))

    def _drawn(self, width: str) -> tuple[Figure, pd.DataFrame]:
        """The figure, and the numbers in its panels."""
        rows, columns, size = self._arrangement(width)
        figure, tables = Figure(size, layout="constrained"), []
        for number, panel in enumerate(self.panels):
            ax = figure.add_subplot(rows, columns, number + 1)
            panel(ax)
            letter = ascii_lowercase[number % 26] * (1 + number // 26)
            if len(self.panels) > 1:
                ax.set_title(f"({letter}) {ax.get_title('left')}")
            tables += [table.assign(panel=letter) for table in style.recorded(ax)]
        _join_legends(figure)
        if self.note:
            note = style.literal(textwrap.fill(self.note, int(size[0] * 18)))
            figure.suptitle(note, x=0.99, ha="right", size=7, color="0.35")
        table = pd.concat(tables, ignore_index=True)
        return figure, table[["panel", *table.columns.drop("panel")]]

    @style.styled
    def save(self, folder: PathLike, width: str = "double") -> Path:
        """Write the four files, and return the PNG's path."""
        require_choice("--width", width, style.WIDTHS)
        figure, table = self._drawn(width)
        pdf, png, numbers, caption = self.files(folder)
        with atomic(png) as partial:
            figure.savefig(partial)
        figure.set_layout_engine("none")  # the layout is settled, and is the slow part
        with atomic(pdf) as partial:
            figure.savefig(partial)
        write_table(table, numbers)
        write_text(caption, self.caption + "\n")
        return png


def _join_legends(figure: Figure) -> None:
    """One legend below the panels takes the place of their own."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        if (own := ax.get_legend()) is not None:
            for text, handle in zip(own.get_texts(), own.legend_handles, strict=True):
                entries[text.get_text()] = handle
            own.remove()
    if entries:
        room = int(figure.get_figwidth() * 17 / (max(map(len, entries)) + 10))
        across = max(1, min(len(entries), room))
        figure.legend(list(entries.values()), list(entries), loc=_BELOW, ncols=across)
        figure.set_figheight(figure.get_figheight() + 0.16 * -(-len(entries) // across))
