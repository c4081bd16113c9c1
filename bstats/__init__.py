"""Background-error statistics for limited-area weather models.

The names in ``__all__``, and those of ``bstats.figures``, are the public interface. The analysis, and all
that uses it, is in the package ``var``, as in ``var.analyse``.
"""

from typing import TYPE_CHECKING

from bstats.lazy import exports
from bstats.version import __version__ as __version__

if TYPE_CHECKING:
    from bstats.by_hand.edit import edit as edit
    from bstats.by_hand.prescribe import prescribe as prescribe
    from bstats.cli.data import sample as sample
    from bstats.cli.recipe import demo as demo
    from bstats.cli.recipe import run as run
    from bstats.errors import InputError as InputError
    from bstats.estimation.api import estimate as estimate
    from bstats.estimation.merge import merge as merge
    from bstats.exchange.api import convert as convert
    from bstats.figures.diagnose import diagnose as diagnose
    from bstats.figures.report import report as report
    from bstats.figures.sigma_maps import draw_maps as draw_maps
    from bstats.formats.wrf.boundary import wrfbdy as wrfbdy
    from bstats.maps.api import sigmab as sigmab
    from bstats.sampling.survey import inspect as inspect
    from bstats.store.b import B as B
    from bstats.store.b import open_b as open_b
    from bstats.synthetic.ensemble import SyntheticEnsemble as SyntheticEnsemble
    from bstats.synthetic.errors import ErrorStatistics as ErrorStatistics
    from bstats.synthetic.geostrophic import GeostrophicErrors as GeostrophicErrors

_HOMES = {
    "B": "store.b",
    "ErrorStatistics": "synthetic.errors",
    "GeostrophicErrors": "synthetic.geostrophic",
    "InputError": "errors",
    "SyntheticEnsemble": "synthetic.ensemble",
    "convert": "exchange.api",
    "demo": "cli.recipe",
    "diagnose": "figures.diagnose",
    "draw_maps": "figures.sigma_maps",
    "edit": "by_hand.edit",
    "estimate": "estimation.api",
    "inspect": "sampling.survey",
    "merge": "estimation.merge",
    "open_b": "store.b",
    "prescribe": "by_hand.prescribe",
    "report": "figures.report",
    "run": "cli.recipe",
    "sample": "cli.data",
    "sigmab": "maps.api",
    "wrfbdy": "formats.wrf.boundary",
}
__all__ = list(_HOMES)
_IN_VAR = (
    "analyse",
    "b_operator",
    "cycle",
    "eda",
    "single_obs",
    "simulate_obs",
    "evaluate",
    "tune",
    "monitor",
    "verify",
    "verify_rain",
    "etkf",
    "perturb",
)
_HINT = "It is in the second package that is installed with bstats: import var, and use var.{}."
__getattr__ = exports(__name__, _HOMES, {name: _HINT.format(name) for name in _IN_VAR})
