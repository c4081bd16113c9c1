"""3D-Var with the B that bstats estimates.

The names in ``__all__`` are the public interface.
"""

from typing import TYPE_CHECKING

from bstats.lazy import exports

if TYPE_CHECKING:
    from var.analysis import analyse as analyse
    from var.experiments import box as box
    from var.experiments import compare as compare
    from var.figures import increment_map as increment_map
    from var.figures import increment_section as increment_section
    from var.host_figures import host_innovation as host_innovation
    from var.perturbations import perturb as perturb
    from var.rescaling import etkf as etkf
    from var.result import Analysis as Analysis
    from var.simulate import simulate_obs as simulate_obs
    from var.single import single_obs as single_obs
    from var.tuning import tune as tune
    from var.verification.profiles import verify as verify
    from var.verification.rain import verify_rain as verify_rain
    from var.verification.twin import evaluate as evaluate

_HOMES = {
    "Analysis": "result",
    "analyse": "analysis",
    "box": "experiments",
    "compare": "experiments",
    "etkf": "rescaling",
    "evaluate": "verification.twin",
    "host_innovation": "host_figures",
    "increment_map": "figures",
    "increment_section": "figures",
    "perturb": "perturbations",
    "simulate_obs": "simulate",
    "single_obs": "single",
    "tune": "tuning",
    "verify": "verification.profiles",
    "verify_rain": "verification.rain",
}
__all__ = list(_HOMES)
__getattr__ = exports(__name__, _HOMES)
