"""3D-Var with the B that bstats estimates.

The names in ``__all__`` are the public interface.
"""

from typing import TYPE_CHECKING

from bstats.lazy import exports

if TYPE_CHECKING:
    from var.analysis import analyse
    from var.figures import increment_map, increment_section
    from var.result import Analysis
    from var.simulate import simulate_obs
    from var.single import single_obs

__all__ = ["Analysis", "analyse", "increment_map", "increment_section", "simulate_obs", "single_obs"]

__getattr__ = exports(
    __name__,
    {
        "Analysis": "result",
        "analyse": "analysis",
        "increment_map": "figures",
        "increment_section": "figures",
        "simulate_obs": "simulate",
        "single_obs": "single",
    },
)
