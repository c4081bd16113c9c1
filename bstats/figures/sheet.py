"""A figure of lettered panels, saved as PDF and PNG with its numbers and caption."""

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from string import ascii_lowercase

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bstats.errors import require_choice
from bstats.figures import arrangement, presentation, style
from bstats.paths import PathLike, atomic, write_text
from bstats.text import write_table

Panel = Callable[[Axes], object] | None  # None leaves its place empty
PAGE, LOWEST, TALLEST = 8.8, 1.5, 2.7  # inches: the height for all rows, and the limits of one


def _row_height(rows: int) -> float:
    """The most that each may have."""
    return min(max(PAGE / rows, LOWEST), TALLEST)


@dataclass(frozen=True)
class Sheet:
    name: str
    caption: str
    panels: Sequence[Panel]
    columns: int = 3  # at double width
    aspect: float = 1.0  # height over width of a panel with its labels; maps have their own
    note: str = ""  # printed on the figure itself, such as "Synthetic data"

    def place(self, folder: PathLike) -> presentation.SavedFigure:
        return presentation.current().place(folder, self.name, self.caption)

    def _blank(self, width: str) -> tuple[Figure, arrangement.Rows]:
        count = len(self.panels)
        if count == 1 and self.columns > 1:
            width = "single"
        columns = min(count, self.columns if width == "double" else max(self.columns // 2, 1))
        if (count, columns) == (4, 3):
            columns = 2
        rows, inches = -(-count // columns), style.WIDTHS[width]
        figure = Figure((inches, rows * min(inches / columns * self.aspect, _row_height(rows))))
        places, axes = figure.add_gridspec(rows, columns), []
        for number, panel in enumerate([*self.panels, *[None] * (rows * columns - count)]):
            axes.append(None if panel is None else figure.add_subplot(places[number]))
        return figure, [axes[start : start + columns] for start in range(0, len(axes), columns)]

    @style.styled
    def draw(self, width: str = "double") -> Figure:
        figure, rows = self._blank(width)
        axes = figure.axes
        for number, (panel, ax) in enumerate(zip(filter(None, self.panels), axes, strict=True)):
            style.marks(ax).letter = letter = ascii_lowercase[number % 26] * (1 + number // 26)
            panel(ax)
            if len(axes) > 1:
                ax.set_title(f"({letter}) {ax.get_title('left')}")
        arrangement.share_limits(axes)
        arrangement.label_outer(rows)
        arrangement.fit_rows(
            figure, rows, max(map(arrangement.add_colour_bars, rows)), _row_height(len(rows))
        )
        arrangement.join_legends(figure)
        if notes := [note.rstrip(".") for note in (self.note, presentation.current().note) if note]:
            text = textwrap.fill("; ".join(notes), int(figure.get_figwidth() * 18))
            figure.suptitle(style.literal(text), x=0.99, ha="right", size=7, color="0.35")
        arrangement.lay_out(figure)
        return figure

    @style.styled
    def save(self, folder: PathLike, width: str = "double") -> Path:
        """Write the four files, and return the PNG's path."""
        require_choice("--width", width, style.WIDTHS)
        figure, saved = self.draw(width), self.place(folder)
        for path in (saved.png, saved.pdf):
            with atomic(path) as partial:
                figure.savefig(partial)
        write_table(_numbers(figure), saved.numbers)
        write_text(saved.caption_file, saved.caption + "\n")
        presentation.current().saved.append(saved)
        return saved.png


def _numbers(figure: Figure) -> pd.DataFrame:
    panels = map(style.marks, figure.axes)
    table = pd.concat([part.assign(panel=one.letter) for one in panels for part in one.numbers])
    return table[["panel", *table.columns.drop("panel")]]
