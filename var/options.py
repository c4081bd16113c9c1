"""The options of an analysis, which every function that makes one shares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, TypedDict

import numpy as np

from bstats.errors import InputError, nearest, require_choice, require_positive
from bstats.forecasts.catalogue import Inputs
from bstats.forecasts.planes import Plane
from bstats.maps.read import MapSource
from bstats.parsing import Numbers, numbers
from bstats.paths import PathLike
from bstats.store.b import B


class Options(TypedDict, total=False):
    """Each is the command's option of the same name; NAME=VALUE options are mappings."""

    rednmc: float
    member: int
    time: str
    outer_loops: int
    max_iterations: int
    tolerance: float
    extension: int
    edge_zone: int
    adjoint_test: bool
    gradient_test: bool
    workers: int

    errors: PathLike
    sigmao_coef: float
    time_window: float
    time_check: bool
    first_guess_check: float
    thinning: Mapping[str, float]

    b_class: Mapping[str, B | PathLike]
    mask: Mapping[str, Plane]
    mask_threshold: Mapping[str, float]
    mask_smoothing: float

    sigma_b: MapSource
    sigma_b_mode: str
    sigma_b_wind: bool
    sigma_b_mean: bool
    rednmc_q: float
    humidity_formula: bool
    humidity_coefficients: Mapping[str, float]

    ensemble: Inputs
    beta_static: float
    localisation: Numbers
    bands: Numbers
    vertical_localisation: float
    alpha_variance: Mapping[str, Plane]

    large_scale: Inputs
    v: B | PathLike
    alpha_k: float
    jk_weight: Mapping[str, float]
    jk_ramp: Numbers
    jk_truncation: int
    blend: bool


_POSITIVE = (
    "rednmc",
    "outer_loops",
    "max_iterations",
    "tolerance",
    "sigmao_coef",
    "time_window",
    "rednmc_q",
    "vertical_localisation",
    "jk_truncation",
)
_NOT_NEGATIVE = ("edge_zone", "first_guess_check", "mask_smoothing", "alpha_k", "thinning", "jk_weight")
_NEEDS = {
    "sigma_b": ("sigma_b_mode", "sigma_b_wind", "sigma_b_mean"),
    "humidity_formula": ("humidity_coefficients",),
    "ensemble": ("beta_static", "localisation", "bands", "vertical_localisation", "alpha_variance"),
    "large_scale": ("v", "alpha_k", "jk_weight", "jk_ramp", "jk_truncation", "blend"),
}
FILES = ("errors", "b_class", "mask", "sigma_b", "ensemble", "alpha_variance", "large_scale", "v")


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


@dataclass(frozen=True)
class Settings:
    """:class:`Options` with their defaults, checked."""

    rednmc: float = 1.0
    member: int | None = None
    time: str | None = None
    outer_loops: int | None = None
    max_iterations: int = 200
    tolerance: float = 1e-4
    extension: int | None = None
    edge_zone: int = 0
    adjoint_test: bool = False
    gradient_test: bool = False
    workers: int | None = None

    errors: PathLike | None = None
    sigmao_coef: float = 1.0
    time_window: float = 3.0
    time_check: bool = True
    first_guess_check: float = 5.0
    thinning: Mapping[str, float] = field(default_factory=dict)

    b_class: Mapping[str, B | PathLike] = field(default_factory=dict)
    mask: Mapping[str, Plane] = field(default_factory=dict)
    mask_threshold: Mapping[str, float] = field(default_factory=dict)
    mask_smoothing: float = 1.5

    sigma_b: MapSource | None = None
    sigma_b_mode: str = "scaled"
    sigma_b_wind: bool = False
    sigma_b_mean: bool = False
    rednmc_q: float | None = None
    humidity_formula: bool = False
    humidity_coefficients: Mapping[str, float] = field(default_factory=dict)

    ensemble: Inputs | None = None
    beta_static: float | None = None
    localisation: Numbers = "auto"
    bands: Numbers | None = None
    vertical_localisation: float | None = None
    alpha_variance: Mapping[str, Plane] = field(default_factory=dict)

    large_scale: Inputs | None = None
    v: B | PathLike | None = None
    alpha_k: float = 1.0
    jk_weight: Mapping[str, float] = field(default_factory=dict)
    jk_ramp: Numbers | None = None
    jk_truncation: int | None = None
    blend: bool = False

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Settings":
        known = cls.__dataclass_fields__
        for name in options.keys() - known.keys():
            raise TypeError(f"Unknown option '{name}'. {nearest(name, known)}")
        given = {name: value for name, value in options.items() if value is not None}
        chosen = {name for name, value in given.items() if value is not False}
        for name in chosen.intersection(_POSITIVE):
            require_positive(_flag(name), given[name])
        for name in chosen.intersection(_NOT_NEGATIVE):
            for value in given[name].values() if isinstance(given[name], Mapping) else [given[name]]:
                if not 0 <= value < np.inf:
                    raise InputError(f"{_flag(name)} must be 0 or more; got {value}.")
        for needed, names in _NEEDS.items():
            if needed not in chosen and (idle := sorted(chosen.intersection(names))):
                raise InputError(f"{_flag(idle[0])} does nothing without {_flag(needed)}. Give both.")
        settings = cls(**given)
        require_choice("--sigma-b-mode", settings.sigma_b_mode, ("scaled", "pattern", "constant"))
        if settings.beta_static is not None and not settings.beta_static >= 1:
            raise InputError(f"--beta-static must be 1 (static alone) or more; got {settings.beta_static}.")
        if settings.large_scale is not None and settings.v is None and not settings.blend:
            raise InputError("--large-scale needs --v V.nc for Jk, or --blend.")
        settings.wavelengths(settings.lengths)
        return settings

    @property
    def files(self) -> list[object]:
        """What is read, so that no output replaces it."""
        values = [getattr(self, name) for name in FILES]
        return [
            x
            for value in values
            for x in (
                value.values() if isinstance(value, dict) else value if isinstance(value, list) else [value]
            )
        ]

    @property
    def constrained(self) -> bool:
        """Whether there is a Jk term."""
        return self.large_scale is not None and not self.blend and self.alpha_k > 0

    @property
    def lengths(self) -> list[float]:
        """Of the localisation, in metres, one for each band of scales; none if it is to be diagnosed."""
        if isinstance(self.localisation, str) and self.localisation.strip().lower() == "auto":
            return []
        return _descending("--localisation", self.localisation)

    def wavelengths(self, lengths: Sequence[float]) -> list[float]:
        """Between the bands of scales, in metres; by default four times the shorter band's localisation."""
        edges = (
            [4 * length for length in lengths[1:]]
            if self.bands is None
            else _descending("--bands", self.bands)
        )
        if len(edges) != max(len(lengths) - 1, 0):
            raise InputError("--bands takes one wavelength fewer than --localisation has lengths.")
        return edges

    @property
    def ramp(self) -> tuple[float, float]:
        """The pressures, in Pa, of no weight and of full weight."""
        values = numbers("--jk-ramp", self.jk_ramp or "")
        if len(values) != 2 or min(values) <= 0 or values[0] == values[1]:
            raise InputError(
                "--jk-ramp takes the hPa of no weight and of full weight, such as 850,500; got "
                f"{self.jk_ramp}."
            )
        return 100 * values[0], 100 * values[1]


def _descending(option: str, given: Numbers) -> list[float]:
    values = numbers(option, given)
    if min(values) <= 0 or max(values) > 1e6 or any(a < b for a, b in pairwise(values)):
        raise InputError(f"{option} takes lengths in km, above 0 and the longest first; got {given}.")
    return [1e3 * value for value in values]
