"""The vertical axis of B's diagnostics: pressure, the level's number, or height."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bstats.arrays import Array
from bstats.figures import presentation, style
from bstats.physics import standard_height

# For each choice: its word in a label, its unit there, and its column in a figure's CSV file.
_NAMES = {
    "pressure": ("Pressure", " (hPa)", "pressure_hpa"),
    "level": ("Level", "", "level"),
    "height": ("Height", " (km)", "height_km"),
}


@dataclass(frozen=True)
class Vertical:
    """The levels of a diagnostic, along its dimension "level" or, with that prefix, "other_level"."""

    values: xr.DataArray
    prefix: str = ""

    @property
    def hpa(self) -> Array:
        return self.values[f"{self.prefix}pressure"].values / 100

    @property
    def positions(self) -> Array:
        """Where the levels are drawn. Those that have no numbers of their own are counted from the top."""
        level, chosen = self.values[f"{self.prefix}level"], presentation.current().vertical
        if chosen == "level":
            return level.values if level.attrs["units"] == "1" else 1 + np.argsort(np.argsort(self.hpa))
        if chosen == "height":
            return (level.values if level.attrs["units"] == "m" else standard_height(100 * self.hpa)) / 1e3
        return self.hpa

    def columns(self, down: bool = False) -> dict[str, Any]:
        """For a figure's CSV file: pressure, and what is drawn; ``down`` the rows of a matrix."""
        found = {"pressure_hpa": self.hpa, _NAMES[presentation.current().vertical][2]: self.positions}
        return {self.prefix + name: one[:, None] if down else one for name, one in found.items()}

    def label(self, ax: Axes, which: str = "y", of: str = "") -> None:
        """Name an axis, with the ground at the bottom or on the left."""
        chosen, axis = presentation.current().vertical, getattr(ax, f"{which}axis")
        word, unit, _ = _NAMES[chosen]
        lowest, highest = self.positions[[self.hpa.argmax(), self.hpa.argmin()]]
        axis.set_inverted(chosen != "height" and lowest >= highest)
        axis.set_label_text(f"{word} of {of}{unit}" if of else word + unit)
        if chosen == "level":
            axis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        style.marks(ax).vertical.add(which)


def in_words(trees: list[xr.DataTree]) -> str:
    """What a caption must say of the vertical axis."""
    chosen, units = (
        presentation.current().vertical,
        {tree["sigma_b"]["level"].attrs["units"] for tree in trees},
    )
    if chosen == "height" and units != {"m"}:
        return " Heights are those of the levels' pressures in the standard atmosphere."
    if chosen == "level" and len({tree.attrs["levels"] for tree in trees}) > 1:
        return " The Bs have different levels, so that one number does not mean one height."
    return " Levels are counted from the top." if chosen == "level" and units != {"1"} else ""
