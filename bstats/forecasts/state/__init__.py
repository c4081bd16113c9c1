"""Fields on one grid: a forecast in memory, matching it with a B, and writing it back."""

from bstats.forecasts.state.fields import State, host_selection

__all__ = ["State", "host_selection"]
