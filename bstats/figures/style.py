"""The look of every figure: sizes, colours, labels and axes."""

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
from bstats.diagnostics.summary import DISPLAY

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

_TITLES = {
    "u": "u wind",
    "v": "v wind",
    "vo": "vorticity",
    "d": "divergence",
    "t": "temperature",
    "q": "specific humidity",
    "lnsp": "ln surface pressure",
    "pb": "balanced geopotential",
}
_UNITS = {
    "m/s": "m s$^{-1}$",
    "1e-5/s": "10$^{-5}$ s$^{-1}$",
    "g/kg": "g kg$^{-1}$",
    "1e-3": "10$^{-3}$",
    "m2/s2": "m$^2$ s$^{-2}$",
}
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
    return f"unbalanced {_TITLES[field[:-2]]}" if field.endswith("_u") else _TITLES[field]


def heading(text: str) -> str:
    return text if text[1:2] == " " or text.startswith("ln ") else text[:1].upper() + text[1:]


def display(field: str) -> tuple[float, str]:
    """The factor from SI, and the unit as it is typeset."""
    factor, unit = DISPLAY[field.removesuffix("_u")]
    return factor, _UNITS.get(unit, unit)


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
    ax.xaxis.set_major_locator(
        LogLocator(subs=(1, 2, 5) if decades < 1.4 else (1, 3) if decades < 2.4 else (1,))
    )
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set_xlabel("Wavelength (km)")


def shade(
    ax: Axes, x: Array, y: Array, values: Array, label: str, limits: tuple[float, float] | str = "diverging"
) -> None:
    """Filled contours and their colour bar; "diverging" is centred on zero, "sequential" spans the values."""
    finite = values[np.isfinite(values)]
    if limits == "diverging":
        largest = float(np.abs(finite).max(initial=0)) or 1.0
        limits = (-largest, largest)
    elif isinstance(limits, str):
        limits = (
            (float(finite.min()), float(finite.max()))
            if finite.size and np.ptp(finite)
            else (0, float(finite.max(initial=0)) or 1)
        )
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
