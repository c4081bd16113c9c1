"""The options of an analysis, gathered from the parts that own them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from bstats.settings import Settings, option, part
from var.covariance.settings import CovarianceSettings, StaticSettings
from var.observations.settings import AssimilationSettings
from var.solver.settings import LargeScaleSettings, MinimiserSettings


@dataclass(frozen=True)
class BackgroundSettings(Settings):
    """The background."""

    member: int | None = option(None, "N", "The member, if the background holds several.")
    time: str | None = option(None, "TIME", "The valid time, if the background holds several.")


@dataclass(frozen=True)
class MachineSettings(Settings):
    """The machine."""

    workers: int | None = option(None, "N", "Cores to use. Default: all that are allowed.")


@dataclass(frozen=True)
class AnalysisSettings(Settings):
    background: BackgroundSettings = part(BackgroundSettings)
    observations: AssimilationSettings = part(AssimilationSettings)
    covariance: CovarianceSettings = part(CovarianceSettings)
    host: LargeScaleSettings = part(LargeScaleSettings)
    minimiser: MinimiserSettings = part(MinimiserSettings)
    machine: MachineSettings = part(MachineSettings)


@dataclass(frozen=True)
class DrawSettings(Settings):
    background: BackgroundSettings = part(BackgroundSettings)
    static: StaticSettings = part(StaticSettings)


Options = Annotated[Mapping[str, Any], AnalysisSettings]  # keywords of ``analyse``, as one argument
