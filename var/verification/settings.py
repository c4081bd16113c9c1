"""The options of ``verify``'s screening."""

from dataclasses import dataclass

from bstats import ranges
from bstats.settings import option
from var.observations.settings import ObservationSettings


@dataclass(frozen=True)
class VerificationSettings(ObservationSettings):
    """Observations."""

    time_window: float = option(
        1.5, "HOURS", "Use observations within this of a forecast.", check=ranges.HOURS
    )
