"""The options of observations: their errors and their screening."""

from collections.abc import Mapping
from dataclasses import dataclass

from bstats.errors import require_positive
from bstats.paths import PathLike
from bstats.settings import Settings, file, not_negative, option, switch

THINNING = {"aircraft": 25.0, "amv": 50.0, "temp": 10.0}  # km


@dataclass(frozen=True)
class ObservationSettings(Settings):
    """Observations."""

    errors: PathLike | None = file("FILE", "A table of errors, for observations that have none.")
    sigmao_coef: float = option(1.0, "X", "Multiply observation errors by this.", check=require_positive)
    time_window: float = option(
        3.0, "HOURS", "Use observations within this of the background.", check=require_positive
    )
    time_check: bool = switch("Reject observations outside the window.", True)
    first_guess_check: float = option(
        5.0, "X", "Reject O-B above X standard deviations; 0: never.", check=not_negative
    )
    thinning: Mapping[str, float] = option(
        {},
        "TYPE=KM",
        f"Default: {', '.join(f'{kind}={km:g}' for kind, km in THINNING.items())}; 0 for none.",
        check=not_negative,
    )
    superob: float = option(5.0, "KM", "Average radar gates in boxes of this size.", check=require_positive)


@dataclass(frozen=True)
class AssimilationSettings(ObservationSettings):
    """Observations."""

    fgat: bool = switch("Of backgrounds at several times, give each observation the nearest.", True)
    radar_humidity: bool = switch("Make humidity from reflectivity that contradicts the background.", True)
