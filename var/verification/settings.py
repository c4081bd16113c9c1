"""The options of ``verify``'s screening."""

from dataclasses import dataclass

from bstats.errors import require_positive
from bstats.settings import option
from var.observations.settings import ObservationSettings


@dataclass(frozen=True)
class VerificationSettings(ObservationSettings):
    """Observations."""

    time_window: float = option(
        1.5, "HOURS", "Use observations within this of a forecast.", check=require_positive
    )
