"""3D-Var with the B that bstats estimates.

The names in ``__all__`` are the public interface.
"""

from typing import TYPE_CHECKING

from bstats.lazy import exports

if TYPE_CHECKING:
    from var.analysis import analyse as analyse
    from var.b_matrix import BOperator as BOperator
    from var.b_matrix import b_operator as b_operator
    from var.cycling.loop import cycle as cycle
    from var.cycling.monitor import monitor as monitor
    from var.ensemble.draws import perturb as perturb
    from var.ensemble.eda import eda as eda
    from var.ensemble.etkf import etkf as etkf
    from var.experiments.comparison import box as box
    from var.experiments.comparison import compare as compare
    from var.experiments.single import single_obs as single_obs
    from var.figures.host import host_innovation as host_innovation
    from var.figures.panels import increment_map as increment_map
    from var.figures.panels import increment_section as increment_section
    from var.observations.simulate import simulate_obs as simulate_obs
    from var.observations.tuning import tune as tune
    from var.result import Analysis as Analysis
    from var.verification.profiles import verify as verify
    from var.verification.rain import verify_rain as verify_rain
    from var.verification.twin import evaluate as evaluate

_HOMES = {
    "Analysis": "result",
    "BOperator": "b_matrix",
    "analyse": "analysis",
    "b_operator": "b_matrix",
    "box": "experiments.comparison",
    "compare": "experiments.comparison",
    "cycle": "cycling.loop",
    "eda": "ensemble.eda",
    "etkf": "ensemble.etkf",
    "evaluate": "verification.twin",
    "host_innovation": "figures.host",
    "increment_map": "figures.panels",
    "increment_section": "figures.panels",
    "monitor": "cycling.monitor",
    "perturb": "ensemble.draws",
    "simulate_obs": "observations.simulate",
    "single_obs": "experiments.single",
    "tune": "observations.tuning",
    "verify": "verification.profiles",
    "verify_rain": "verification.rain",
}
__all__ = list(_HOMES)
__getattr__ = exports(__name__, _HOMES)
