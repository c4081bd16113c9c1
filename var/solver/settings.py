"""The options of the large-scale term and of the minimiser."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from bstats import ranges
from bstats.errors import InputError
from bstats.parsing import Numbers, numbers
from bstats.settings import Settings, file, option, switch

if TYPE_CHECKING:
    from bstats.forecasts.catalogue import Inputs
    from bstats.paths import PathLike
    from bstats.store.b import B


@dataclass(frozen=True)
class LargeScaleSettings(Settings):
    """Large scales from a host (Jk)."""

    large_scale: "Inputs | None" = file("FILE", "The host's analysis.", list[str])
    v: "B | PathLike | None" = file("V.nc", "Its error covariance, for Jk.", needs="large_scale")
    alpha_k: float = option(1.0, "X", "The weight of Jk.", check=ranges.WEIGHT, needs="large_scale")
    jk_weight: Mapping[str, float] = option(
        {}, "NAME=X", "A weight for wind, t, q or sp.", check=ranges.WEIGHT, needs="large_scale"
    )
    jk_ramp: Numbers | None = option(
        None,
        "HPA,HPA",
        "From no weight at the first to full weight at the second.",
        needs="large_scale",
        check=ranges.HPA,
    )
    jk_truncation: int | None = option(
        None, "K", "Default: that of V, or else 12.", check=ranges.COUNT, needs="large_scale"
    )
    jk_cross: bool = switch("Allow for E_kb, if V has it. --plain neglects it.", default=True)
    blend: bool = switch(
        "Put the host's large scales into the background, in place of Jk.", needs="large_scale"
    )

    def __post_init__(self) -> None:
        if self.large_scale is not None and self.v is None and not self.blend:
            raise InputError("--large-scale needs --v V.nc for Jk, or --blend.")

    @property
    def constrained(self) -> bool:
        """Whether there is a Jk term."""
        return self.large_scale is not None and not self.blend and self.alpha_k > 0

    @property
    def ramp(self) -> tuple[float, float]:
        """The pressures, in Pa, of no weight and of full weight."""
        values = numbers("--jk-ramp", self.jk_ramp or "")
        if len(values) != 2 or values[0] == values[1]:
            raise InputError(
                "--jk-ramp takes the hPa of no weight and of full weight, such as 850,500; got "
                f"{self.jk_ramp}."
            )
        return 100 * values[0], 100 * values[1]


@dataclass(frozen=True)
class MinimiserSettings(Settings):
    """The minimiser."""

    outer_loops: int | None = option(
        None, "N", "Default: 2 with relative humidity, else 1.", check=ranges.Range(1, 1000, whole=True)
    )
    max_iterations: int = option(200, "N", "In each outer loop.", check=ranges.Range(1, 1e9, whole=True))
    tolerance: float = option(
        1e-4,
        "X",
        "Stop when the gradient has fallen to this share, and the increment is within 100 times it.",
        check=ranges.Range(1e-30, 1e6),
    )
    adjoint_test: bool = switch("Test every operator's adjoint first.")
    gradient_test: bool = switch("Test the cost function's gradient first.")
