"""A figure of lettered panels, saved as PDF and PNG with its numbers and caption."""

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import ceil, lcm
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bstats.figures import arrangement, limits, presentation, style
from bstats.paths import PathLike, atomic, write_text
from bstats.text import write_table

Panel = Callable[[Axes], object] | None  # None leaves its place empty
PAGE = 230 / 25.4  # inches: the greatest height of a figure
LABELS = 0.7  # the height that titles, the lowest labels and a note take
ALL_ROWS, LOWEST, TALLEST = 8.4, 1.2, 2.7  # the height for all rows of panels, and the limits of one


def _row_height(rows: int) -> float:
    """The most that each may have."""
    return min(ALL_ROWS / rows, TALLEST)


@dataclass(frozen=True)
class FieldPanel:
    """A panel that shows one field, by whose name the user can give it limits."""

    field: str
    draw: Callable[[Axes], object]

    def __call__(self, ax: Axes) -> object:
        return self.draw(ax)


@dataclass(frozen=True)
class Sheet:
    """A figure of lettered panels. It is as wide as the presentation asks, and no taller than a page."""

    name: str
    caption: str
    panels: Sequence[Panel]
    columns: int = 3  # at double width
    aspect: float = 1.0  # height over width of a panel with its labels; maps have their own
    note: str = ""  # printed on the figure itself, such as "Synthetic data"
    single_columns: int | None = None  # at single width; by default half as many

    def _width_and_columns(self) -> tuple[float, int]:
        """The figure's width in inches, and the number of panels side by side that fills the rows evenly."""
        count, width = len(self.panels), presentation.current().width
        if count == 1 and self.columns > 1:
            width = "single"
        most = self.columns if width == "double" else self.single_columns or max(self.columns // 2, 1)
        return presentation.WIDTHS[width], ceil(count / ceil(count / most))

    def _parts(self) -> list[range]:
        """The panels on each page, spread evenly. Those of a row at double width stay together."""
        count, columns = len(self.panels), self._width_and_columns()[1]
        room = columns * round(ALL_ROWS / LOWEST)
        if count <= room:
            return [range(count)]
        together = lcm(columns, self.columns) if lcm(columns, self.columns) <= room else columns
        groups = ceil(count / together)
        pages = ceil(groups / (room // together))
        each = together * ceil(groups / pages)
        return [range(start, min(start + each, count)) for start in range(0, count, each)]

    def place(self, folder: PathLike) -> presentation.SavedFigure:
        return presentation.current().place(folder, self.name, self.caption, len(self._parts()))

    def _blank(self, panels: Sequence[Panel]) -> tuple[Figure, arrangement.Rows]:
        inches, columns = self._width_and_columns()
        rows = ceil(len(panels) / columns)
        wanted = max(self.aspect * inches / columns, LOWEST) + LABELS / rows
        figure = Figure((inches, rows * min(wanted, _row_height(rows))))
        places, axes = figure.add_gridspec(rows, columns), []
        for number, panel in enumerate([*panels, *[None] * (rows * columns - len(panels))]):
            axes.append(None if panel is None else figure.add_subplot(places[number]))
        return figure, [axes[start : start + columns] for start in range(0, len(axes), columns)]

    def limit_names(self) -> list[str]:
        """The names by which the user can give limits to all its panels, and to those of one field."""
        fields = [panel.field for panel in self.panels if isinstance(panel, FieldPanel)]
        return [self.name, *(f"{self.name}.{field}" for field in dict.fromkeys(fields))]

    def _limits(self, panel: Panel) -> tuple[float, float] | None:
        given = presentation.current().limits
        own = given.get(f"{self.name}.{panel.field}") if isinstance(panel, FieldPanel) else None
        return own or given.get(self.name)

    def _write_notes(self, figure: Figure) -> None:
        if notes := [note.rstrip(".") for note in (self.note, presentation.current().note) if note]:
            text = textwrap.fill("; ".join(notes), int(figure.get_figwidth() * 18))
            figure.suptitle(style.literal(text), x=0.99, ha="right", size=7, color="0.35")

    @style.styled
    def draw(self, part: int = 0) -> Figure:
        """The figure, or one part of a figure that is continued."""
        page = self._parts()[part]
        panels, earlier = self.panels[page.start : page.stop], sum(map(bool, self.panels[: page.start]))
        figure, rows = self._blank(panels)
        axes = figure.axes
        for number, (panel, ax) in enumerate(zip(filter(None, panels), axes, strict=True), earlier):
            style.marks(ax).letter = letter = arrangement.letter(number)
            style.marks(ax).limits = self._limits(panel)
            panel(ax)
            if earlier + len(axes) > 1:
                ax.set_title(f"({letter}) {ax.get_title('left')}")
        arrangement.share_limits(axes)
        for ax in axes:
            arrangement.set_limits(ax, presentation.current().limits.get(limits.VERTICAL))
        arrangement.label_outer(rows)
        bars = max(map(arrangement.add_colour_bars, rows))
        arrangement.fit_rows(figure, rows, bars, _row_height(len(rows)))
        arrangement.join_legends(figure)
        self._write_notes(figure)
        figure.set_figheight(min(figure.get_figheight(), PAGE))
        arrangement.lay_out(figure)
        return figure

    @style.styled
    def save(self, folder: PathLike) -> Path:
        """Write the figure, its numbers and its caption, and return the path of the first PNG."""
        saved = self.place(folder)
        figures = [self.draw(part) for part in range(saved.parts)]
        for first in (saved.png, saved.pdf):
            for figure, path in zip(figures, saved.in_parts(first), strict=True):
                with atomic(path) as partial:
                    figure.savefig(partial)
        saved.remove_later_parts()
        write_table(_numbers(figures), saved.numbers)
        write_text(saved.caption_file, saved.caption + "\n")
        presentation.current().saved.append(saved)
        return saved.png


def _numbers(figures: list[Figure]) -> pd.DataFrame:
    panels = [style.marks(ax) for figure in figures for ax in figure.axes]
    table = pd.concat([part.assign(panel=one.letter) for one in panels for part in one.numbers])
    return table[["panel", *table.columns.drop("panel")]]
