"""Background-error statistics for limited-area weather models.

The names in ``__all__``, and those of ``bstats.figures``, are the public interface.
"""

from typing import TYPE_CHECKING

from bstats.lazy import exports

if TYPE_CHECKING:
    from bstats.cli.recipe import demo as demo
    from bstats.cli.recipe import run as run
    from bstats.covariance.model import B as B
    from bstats.diagnostics.api import diagnose as diagnose
    from bstats.errors import InputError as InputError
    from bstats.estimation.api import estimate as estimate
    from bstats.estimation.merge import merge as merge
    from bstats.estimation.survey import inspect as inspect
    from bstats.exchange.api import convert as convert
    from bstats.figures.report import report as report
    from bstats.figures.sigma_maps import draw_maps as draw_maps
    from bstats.io.bfile import open_b as open_b
    from bstats.maps.api import sigmab as sigmab
    from bstats.synthetic.ensemble import SyntheticEnsemble as SyntheticEnsemble
    from bstats.synthetic.errors import ErrorStatistics as ErrorStatistics

__version__ = "0.1.0"

_HOMES = {
    "B": "covariance.model",
    "ErrorStatistics": "synthetic.errors",
    "InputError": "errors",
    "SyntheticEnsemble": "synthetic.ensemble",
    "convert": "exchange.api",
    "demo": "cli.recipe",
    "diagnose": "diagnostics.api",
    "draw_maps": "figures.sigma_maps",
    "estimate": "estimation.api",
    "inspect": "estimation.survey",
    "merge": "estimation.merge",
    "open_b": "io.bfile",
    "report": "figures.report",
    "run": "cli.recipe",
    "sigmab": "maps.api",
}
__all__ = list(_HOMES)
__getattr__ = exports(__name__, _HOMES)
