"""What the panels of a sheet have in common: limits, axis labels, colour bars and the legend."""

import textwrap
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from string import ascii_lowercase
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from bstats.figures import style

Rows = list[list[Axes | None]]

_BELOW: Any = "outside lower center"  # missing from matplotlib's own annotations
LETTERS_IN_AN_INCH = 15
# Inches: beside a row, for each colour bar in it, for a line of a title, and under a panel.
_LABELS, _BAR, _LINE, _TICKS = 0.4, 0.7, 0.14, 0.22


def _set_ends(ax: Axes, which: str, ends: Sequence[float]) -> None:
    """Set the limits of an axis, and keep its direction."""
    inverted = getattr(ax, f"{which}axis").get_inverted()
    ax.set(**{f"{which}lim": sorted(ends, reverse=bool(inverted))})


def _span(axes: list[Axes], which: str) -> None:
    """Give each the limits that hold all of theirs."""
    ends = [end for ax in axes for end in getattr(ax, f"get_{which}lim")()]
    for ax in axes:
        _set_ends(ax, which, (min(ends), max(ends)))


def share_limits(axes: list[Axes]) -> None:
    """Panels that are compared get the same limits, and so do all vertical axes."""
    groups = defaultdict(list)
    for ax in axes:
        groups[style.marks(ax).compared].append(ax)
    groups.pop(None, None)
    for group in groups.values():
        _span(group, "x")
        _span(group, "y")
    _span([ax for ax in axes if "y" in style.marks(ax).vertical], "y")


def set_limits(ax: Axes, vertical: tuple[float, float] | None) -> None:
    """Give a panel the limits that the user asked for. A shaded one has those of its values as colours."""
    marks = style.marks(ax)
    wanted: dict[str, tuple[float, float] | None] = dict.fromkeys(marks.vertical, vertical)
    if marks.scale is None:
        wanted["x" if marks.vertical or not len(ax.get_yticks()) else "y"] = marks.limits
    for which, ends in wanted.items():
        if ends is not None:
            _set_ends(ax, which, ends)


def letter(number: int) -> str:
    """A panel's letter: a to z, and then aa to zz."""
    return ascii_lowercase[number % 26] * (1 + number // 26)


def _is_repeat(ax: Axes, other: Axes, which: str) -> bool:
    return all(
        getattr(ax, f"get_{which}{part}")() == getattr(other, f"get_{which}{part}")()
        for part in ("label", "lim")
    )


def label_outer(rows: Rows) -> None:
    """An axis goes without labels where the panel to its left, or the whole row below, has the same."""
    across = [pair for row in rows for pair in pairwise(row)]
    inner_y = [ax for left, ax in across if ax and left and _is_repeat(ax, left, "y")]
    inner_x = []
    for upper, lower in pairwise(rows):
        if all(ax and below and _is_repeat(ax, below, "x") for ax, below in zip(upper, lower, strict=True)):
            inner_x += list(filter(None, upper))
    for ax in inner_y:
        ax.set_ylabel("")
        ax.tick_params(labelleft=False)
    for ax in inner_x:
        ax.set_xlabel("")
        ax.tick_params(labelbottom=False)


def lay_out(figure: Figure) -> None:
    """Once, and not again for each file, as measuring the ticks is the slow part of drawing."""
    bars = [bar for ax in figure.axes for bar in ax.child_axes]
    for ax in [*figure.axes, *bars]:
        for spine in ax.spines.values():
            spine.set_in_layout(False)
        for axis in (ax.xaxis, ax.yaxis):
            if not axis.get_label_text():
                axis.set_label_coords(0.5, 0.5)
    ConstrainedLayoutEngine().execute(figure)


def add_colour_bars(row: list[Axes | None]) -> int:
    """One for each run of panels with the same colours. Returns how many."""
    shaded = [(ax, scale) for ax in row if ax and (scale := style.marks(ax).scale)]
    following = [scale for _, scale in shaded[1:]] + [None]
    last = [ax for (ax, scale), after in zip(shaded, following, strict=False) if scale != after]
    for ax in last:
        style.colour_bar(ax)
    return len(last)


def fit_rows(figure: Figure, rows: Rows, bars: int, tallest: float) -> None:
    """Wrap titles and labels; and where there are maps, whose shape is fixed, give the rows their height."""
    axes = [ax for row in rows for ax in row if ax]
    width = (figure.get_figwidth() - _LABELS - bars * _BAR) / len(rows[0])
    for ax in axes:
        room = int((width + 0.1) * LETTERS_IN_AN_INCH)
        ax.set_title("\n".join(textwrap.fill(line, room) for line in ax.get_title("left").splitlines()))
        if len(label := ax.get_xlabel()) > room and "$" not in label:
            ax.set_xlabel(textwrap.fill(label, room))
    shapes = [ax.get_data_ratio() * aspect for ax in axes if (aspect := ax.get_aspect()) != "auto"]
    if shapes:
        lines = max(ax.get_title("left").count("\n") + 1 for ax in axes)
        height = min((width - 0.1) * max(shapes) + lines * _LINE + _TICKS, tallest)
        figure.set_figheight(len(rows) * height + _TICKS)


def join_legends(figure: Figure) -> None:
    """One legend below the panels takes the place of their own, and the figure grows by its height."""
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
