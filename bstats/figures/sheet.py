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

    @style.styled
    def save(self, folder: PathLike, width: str = "double") -> Path:
        """Write the four files, and return the PNG's path."""
        require_choice("--width", width, style.WIDTHS)
        count = len(self.panels)
        if count == 1 and self.columns > 1:
            width = "single"
        columns = min(count, self.columns if width == "double" else max(self.columns // 2, 1))
        columns = 2 if (count, columns) == (4, 3) else columns
        rows, inches = -(-count // columns), style.WIDTHS[width]
        height = rows * min(inches / columns * self.aspect, 2.7 if rows > 1 or columns > 1 else 3.0)
        figure = Figure((inches, height), layout="constrained")
        tables = []
        legend: dict[str, Any] = {}
        for number, panel in enumerate(self.panels):
            ax = figure.add_subplot(rows, columns, number + 1)
            panel(ax)
            letter = ascii_lowercase[number % 26] * (1 + number // 26)
            ax.set_title(f"({letter}) " * (count > 1) + ax.get_title("left"))
            tables += [table.assign(panel=letter) for table in style.recorded(ax)]
            if (own := ax.get_legend()) is not None:
                legend |= dict(
                    zip((text.get_text() for text in own.get_texts()), own.legend_handles, strict=True)
                )
                own.remove()
        if legend:
            across = max(1, min(len(legend), int(inches * 17 / (max(map(len, legend)) + 10))))
            figure.legend(list(legend.values()), list(legend), loc=_BELOW, ncols=across)
            figure.set_figheight(height + 0.16 * -(-len(legend) // across))
        if self.note:
            figure.suptitle(
                style.literal(textwrap.fill(self.note, int(inches * 18))),
                x=0.99,
                ha="right",
                size=7,
                color="0.35",
            )
        pdf, png, numbers, caption = self.files(folder)
        with atomic(png) as partial:
            figure.savefig(partial)
        figure.set_layout_engine("none")  # the layout is settled, and is the slow part
        with atomic(pdf) as partial:
            figure.savefig(partial)
        table = pd.concat(tables, ignore_index=True)
        write_table(table[["panel", *table.columns.drop("panel")]], numbers)
        write_text(caption, self.caption + "\n")
        return png
