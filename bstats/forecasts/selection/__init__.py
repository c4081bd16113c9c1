"""What was asked for: the variables, levels and area to read, and the checks of their values."""

from bstats.forecasts.selection.reading import Selection, Unit

__all__ = ["Selection", "Unit"]
