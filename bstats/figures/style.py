"""The look of every figure: sizes, colours, labels and axes."""

import re
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from bstats.arrays import Array
from bstats.variables import describe

P = ParamSpec("P")
R = TypeVar("R")

WIDTHS = {"single": 84 / 25.4, "double": 174 / 25.4}  # journal columns, in inches
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")  # Okabe and Ito's
DASHES = ("-", "--", "-.", ":")

RC: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # finding it automatically is slow
    "legend.handlelength": 3.0,
    "axes.linewidth": 0.6,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "pdf.fonttype": 42,
    "savefig.dpi": 300,
}

_MARKS_IN_A_DECADE = {1.4: (1, 2, 5), 2.4: (1, 3), np.inf: (1,)}  # by the decades that an axis spans
_numbers: WeakKeyDictionary[Axes, list[pd.DataFrame]] = WeakKeyDictionary()


def styled(function: Callable[P, R]) -> Callable[P, R]:
    """Draw in our style, without changing the caller's settings."""

    @wraps(function)
    def inside(*args: P.args, **kwargs: P.kwargs) -> R:
        with mpl.rc_context(RC):
            return function(*args, **kwargs)

    return inside


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(WIDTHS["single"], 2.8), layout="constrained")[1]


def literal(text: object) -> str:
    """Users' text, kept from being read as a formula."""
    return str(text).replace("$", r"\$")


def title(field: str) -> str:
    return literal(describe(field).label)


def heading(text: str) -> str:
    return text if text[1:2] == " " or text.startswith("ln ") else text[:1].upper() + text[1:]


def _typeset(unit: str) -> str:
    """Such as "m2/s2", "1e-5/s" or "kg kg-1", with raised powers and no solidus."""
    above, _, below = unit.replace("1e-", "10-").partition("/")
    factors = above.split()
    for factor in below.split():
        name = factor.rstrip("0123456789")
        factors.append(f"{name}-{factor[len(name) :] or 1}")
    return " ".join(re.sub(r"^(10|[^\W\d]+)(-?\d+)$", r"\1$^{\2}$", factor) for factor in factors)


def display(field: str) -> tuple[float, str]:
    """The factor from SI, and the unit as it is typeset."""
    factor, unit = describe(field).display
    return factor, _typeset(literal(unit))


def line(number: int) -> dict[str, Any]:
    """Lines differ in dash as well as colour, so that they survive grey print."""
    return {"color": COLOURS[number % len(COLOURS)], "linestyle": DASHES[number % len(DASHES)]}


def colour_map(name: str) -> Colormap:
    """One of Crameri's perceptually uniform maps."""
    from cmcrameri import cm

    return cm.cmaps[name]


def pressure_axis(ax: Axes, which: str = "y") -> None:
    """Pressure in hPa, with the ground at the bottom or on the left."""
    axis = ax.yaxis if which == "y" else ax.xaxis
    axis.set_inverted(True)
    axis.set_label_text("Pressure (hPa)")


def wavelength_axis(ax: Axes) -> None:
    ax.set_xscale("log")
    ax.xaxis.set_inverted(True)
    decades = abs(np.diff(np.log10(ax.get_xlim()))[0])
    marks = next(marks for most, marks in _MARKS_IN_A_DECADE.items() if decades < most)
    ax.xaxis.set_major_locator(LogLocator(subs=marks))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set_xlabel("Wavelength (km)")


def _colour_limits(values: Array, kind: str) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    if kind == "diverging":
        largest = float(np.abs(finite).max(initial=0)) or 1.0
        return -largest, largest
    if finite.size and np.ptp(finite):
        return float(finite.min()), float(finite.max())
    return 0, float(finite.max(initial=0)) or 1


def shade(
    ax: Axes, x: Array, y: Array, values: Array, label: str, limits: tuple[float, float] | str = "diverging"
) -> None:
    """Filled contours and their colour bar; "diverging" is centred on zero, "sequential" spans the values."""
    if isinstance(limits, str):
        limits = _colour_limits(values, limits)
    centred = limits[0] == -limits[1]
    bounds = ticks = np.asarray(
        MaxNLocator(12, steps=[1, 2, 2.5, 5, 10], symmetric=centred).tick_values(*limits)
    )
    if centred:  # a neutral band round zero, so that noise there does not show as sign
        bounds = np.append(ticks, 2 * ticks[-1] - ticks[-2]) - (ticks[1] - ticks[0]) / 2
    colours = colour_map("vik" if centred else "batlowW_r")
    if min(values.shape) > 1:
        image: Any = ax.contourf(x, y, np.ma.masked_invalid(values), bounds, cmap=colours)
    else:
        image = ax.pcolormesh(x, y, values, cmap=colours, vmin=bounds[0], vmax=bounds[-1], shading="nearest")
    shown = ticks[(len(ticks) // 2) % 2 :: 2] if centred else ticks[::2]
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.05, 1)), ticks=shown.tolist())
    bar.set_label(label)


def record(ax: Axes, **columns: Any) -> None:
    """Keep the numbers that are drawn, to be written beside the figure. Arrays are broadcast."""
    arrays = np.broadcast_arrays(*map(np.asarray, columns.values()))
    table = pd.DataFrame({name: values.ravel() for name, values in zip(columns, arrays, strict=True)})
    _numbers.setdefault(ax, []).append(table)


def recorded(ax: Axes) -> list[pd.DataFrame]:
    return _numbers.get(ax, [])


def plain(label: str) -> str:
    """A typeset label as ordinary text."""
    return label.translate(str.maketrans("", "", "$^{}\\"))
