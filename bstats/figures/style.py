"""The look of every figure: sizes, colours, labels and axes."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import Any, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, NullLocator
from matplotlib.tri import Triangulation

from bstats.arrays import Array
from bstats.figures import presentation
from bstats.figures.colours import ColourScale, Limits, colour_scale
from bstats.variables import describe, own_variables

P = ParamSpec("P")
R = TypeVar("R")

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")  # Okabe and Ito's
DASHES = ("-", "--", "-.", ":")

RC: dict[Any, Any] = {
    "font.size": 8,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # finding it automatically is slow
    "legend.handlelength": 3.0,
    "axes.linewidth": 0.6,
    "axes.formatter.limits": (-4, 5),
    "axes.formatter.useoffset": False,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "mathtext.default": "regular",  # so that a PDF holds one font
    "figure.constrained_layout.use": False,
    "figure.autolayout": False,
    "pdf.fonttype": 42,  # journals refuse Type 3, matplotlib's default
    "savefig.dpi": 300,
}

_MARKS_IN_A_DECADE = {1.4: (1, 2, 5), 2.4: (1, 3), np.inf: (1,)}  # by the decades that an axis spans
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass
class Marks:
    """What a sheet needs to know of a panel."""

    letter: str = ""  # only a sheet's panels have one
    compared: str | None = None  # panels with the same word here get the same limits
    vertical: set[str] = field(default_factory=set)  # which of "x" and "y" run from the ground up
    limits: tuple[float, float] | None = None  # the user's, for the values that it shows
    scale: ColourScale | None = None
    numbers: list[pd.DataFrame] = field(default_factory=list)


_marks: WeakKeyDictionary[Axes, Marks] = WeakKeyDictionary()


def marks(ax: Axes) -> Marks:
    return _marks.setdefault(ax, Marks())


def settings() -> dict[Any, Any]:
    """Matplotlib's settings for a figure: ours, with those of the user's style file over them."""
    chosen = {**RC, **presentation.current().style}
    return chosen | {"ps.fonttype": chosen["pdf.fonttype"]}  # matplotlib's PDF writer can fail if they differ


def styled(function: Callable[P, R]) -> Callable[P, R]:
    """Draw in our style, without changing the caller's settings."""

    @wraps(function)
    def inside(*args: P.args, **kwargs: P.kwargs) -> R:
        with mpl.rc_context(settings()), own_variables():
            return function(*args, **kwargs)

    return inside


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(presentation.WIDTHS["single"], 2.8), layout="constrained")[1]


def literal(text: object) -> str:
    """Users' text, kept from being read as a formula."""
    return str(text).replace("$", r"\$")


def title(field: str) -> str:
    return literal(describe(field).label)


def heading(text: str) -> str:
    return text if text[1:2] == " " or text.startswith("ln ") else text[:1].upper() + text[1:]


def _typeset(unit: str) -> str:
    """A unit such as "m2/s2", "1e-5/s" or "kg kg-1", with raised powers and no solidus."""
    above, _, below = unit.replace("1e-", "10-").partition("/")
    factors = above.split()
    for factor in below.split():
        name = factor.rstrip("0123456789")
        factors.append(f"{name}-{factor[len(name) :] or 1}")
    return " ".join(re.sub(r"^(10|[^\W\d]+)(-?\d+)$", r"\1$^{\2}$", factor) for factor in factors)


def display(field: str) -> tuple[float, str]:
    """A field's factor from SI to the unit that is drawn, and that unit as it is typeset."""
    factor, unit = describe(field).display
    return factor, _typeset(literal(unit))


def line(number: int) -> dict[str, Any]:
    """The colour and dash of a numbered line. Both differ, so that lines survive grey print."""
    cycle = list(settings()["axes.prop_cycle"])
    ours = {"color": COLOURS[number % len(COLOURS)], "linestyle": DASHES[number % len(DASHES)]}
    return ours | cycle[number % len(cycle)]


def pressure_axis(ax: Axes) -> None:
    """Pressure in hPa along the y axis, with the ground at the bottom."""
    ax.yaxis.set_inverted(True)
    ax.set_ylabel("Pressure (hPa)")
    marks(ax).vertical.add("y")


def wavelength_axis(ax: Axes) -> None:
    ax.set_xscale("log")
    ax.xaxis.set_inverted(True)
    decades = abs(np.diff(np.log10(ax.get_xlim()))[0])
    labelled = next(ticks for most, ticks in _MARKS_IN_A_DECADE.items() if decades < most)
    ax.xaxis.set_major_locator(LogLocator(subs=labelled))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set_xlabel("Wavelength (km)")


def powers_of_ten(ax: Axes) -> None:
    """A logarithmic y axis."""
    ax.set_yscale("log")
    ax.yaxis.set_major_formatter(lambda value, _: "10" + f"{round(np.log10(value))}".translate(_RAISED))
    ax.yaxis.set_minor_locator(NullLocator())


def _along_diagonal(places: Array) -> Triangulation:
    """The cells of a square matrix, each cut in two along the diagonal.

    A ridge on the diagonal is then drawn as a ridge. Contours of whole cells break it into beads.
    """
    number = np.arange(places.size**2).reshape(places.size, -1)
    first, last = number[:-1, :-1].ravel(), number[1:, 1:].ravel()
    halves = [np.stack([first, third.ravel(), last], axis=1) for third in (number[:-1, 1:], number[1:, :-1])]
    x, y = np.meshgrid(places, places)
    return Triangulation(x.ravel(), y.ravel(), np.vstack(halves))


def shade(ax: Axes, x: Array, y: Array, values: Array, label: str, limits: Limits = "diverging") -> None:
    """Filled contours and their colour bar, which in a sheet may be shared."""
    scale = colour_scale(values, label, marks(ax).limits or limits)
    marks(ax).scale = scale = replace(scale, beyond="both") if marks(ax).limits else scale
    look: dict[str, Any] = {"cmap": scale.colours, "norm": scale.norm}
    shown = np.ma.masked_invalid(scale.clipped(values))
    if min(values.shape) > 1 and np.array_equal(x, y) and np.isfinite(values).all():
        ax.tricontourf(_along_diagonal(x), shown.data.ravel(), scale.bounds, **look)
    elif min(values.shape) > 1:
        ax.contourf(x, y, shown, scale.bounds, **look)
    else:
        ax.pcolormesh(x, y, shown, shading="nearest", **look)
    if not marks(ax).letter:
        colour_bar(ax)


def colour_bar(ax: Axes) -> None:
    scale = marks(ax).scale
    assert scale is not None
    bar = ax.figure.colorbar(
        ScalarMappable(scale.norm, scale.colours),
        cax=ax.inset_axes((1.04, 0, 0.05, 1)),
        ticks=list(scale.ticks),
        format=FuncFormatter(lambda value, _: f"{value:.3g}".replace("-", "\N{MINUS SIGN}")),
        extend=scale.beyond,
        label=scale.label,
    )
    bar.minorticks_off()


def record(ax: Axes, **columns: Any) -> None:
    """Keep the numbers that are drawn, to be written beside the figure. Arrays are broadcast."""
    arrays = np.broadcast_arrays(*map(np.asarray, columns.values()))
    table = pd.DataFrame({name: values.ravel() for name, values in zip(columns, arrays, strict=True)})
    marks(ax).numbers.append(table)


def plain(label: str) -> str:
    """A typeset label as ordinary text."""
    return label.translate(str.maketrans("", "", "$^{}\\"))
