"""Our style for figures that users compose on their own axes."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from bstats.figures import arrangement, presentation
from bstats.figures import style as ours
from bstats.paths import PathLike, atomic

_USUAL_HEIGHT = 2.7  # inches


@contextmanager
def paper_style(
    width: str = "double", *, style: PathLike | None = None, vertical: str | None = None
) -> Iterator[None]:
    """Inside the block, new matplotlib figures have the fonts, colours and width of a report's.

    ``width``, ``style`` and ``vertical`` are those of ``report``.
    """
    with presentation.presented(width=width, style=style, vertical=vertical):
        settings: Any = ours.settings() | {"figure.constrained_layout.use": True}
        settings.setdefault("figure.figsize", (presentation.WIDTHS[width], _USUAL_HEIGHT))
        with mpl.rc_context(settings):
            yield


@ours.styled
def finish(figure: Figure, output: PathLike | None = None) -> Figure:
    """Letter a figure's panels, join their legends into one below them, and save it if ``output`` is given.

    A PDF or EPS file that is saved here holds no Type 3 font.
    """
    panels = [ax for ax in figure.axes if ax.get_subplotspec() and ax.get_navigate() and ax.axison]
    for number, ax in enumerate(panels):
        if len(panels) > 1 and not ours.marks(ax).letter:
            ours.marks(ax).letter = letter = arrangement.letter(number)
            title = ax.get_title("left") or ax.get_title("center")
            ax.set_title("", loc="center")
            ax.set_title(f"({letter}) {title}", loc="left")
    if figure.get_layout_engine() is None:
        figure.set_layout_engine("constrained")
    arrangement.join_legends(figure)
    if output is not None:
        with atomic(output) as partial:
            figure.savefig(partial)
    return figure
