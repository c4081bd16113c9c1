"""Background-error statistics for limited-area weather models.

The names in ``__all__``, and those of ``bstats.figures``, are the public interface.
"""

from typing import TYPE_CHECKING

from bstats.errors import InputError
from bstats.lazy import exports

if TYPE_CHECKING:
    from bstats.cli.recipe import demo, run
    from bstats.covariance.model import B
    from bstats.diagnostics.api import diagnose
    from bstats.estimation.api import estimate
    from bstats.estimation.survey import inspect
    from bstats.io.bfile import open_b
    from bstats.synthetic.ensemble import SyntheticEnsemble
    from bstats.synthetic.errors import ErrorStatistics

__version__ = "0.1.0"
__all__ = [
    "B",
    "ErrorStatistics",
    "InputError",
    "SyntheticEnsemble",
    "demo",
    "diagnose",
    "estimate",
    "inspect",
    "open_b",
    "run",
]

__getattr__ = exports(
    __name__,
    {
        "B": "covariance.model",
        "ErrorStatistics": "synthetic.errors",
        "SyntheticEnsemble": "synthetic.ensemble",
        "demo": "cli.recipe",
        "diagnose": "diagnostics.api",
        "estimate": "estimation.api",
        "inspect": "estimation.survey",
        "open_b": "io.bfile",
        "run": "cli.recipe",
    },
)
