"""The options of an analysis, gathered from the parts that own them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from bstats import ranges
from bstats.settings import Settings, option, part, switch
from var.covariance.settings import CovarianceSettings, StaticSettings
from var.observations.settings import AssimilationSettings, ObservationSettings
from var.solver.settings import LargeScaleSettings, MinimiserSettings


@dataclass(frozen=True)
class BackgroundSettings(Settings):
    """The background."""

    member: int | None = option(
        None, "N", "The member, if the background holds several.", check=ranges.MEMBER
    )
    time: str | None = option(None, "TIME", "The valid time, if the background holds several.")


@dataclass(frozen=True)
class LimitSettings(Settings):
    """The result."""

    cap_saturation: bool = switch("Remove humidity that is raised above saturation. Default: report it.")


@dataclass(frozen=True)
class MachineSettings(Settings):
    """The machine."""

    workers: int | None = option(
        None, "N", "Cores to use. Default: all that are allowed.", check=ranges.WORKERS
    )


@dataclass(frozen=True)
class AnalysisSettings(Settings):
    background: BackgroundSettings = part(BackgroundSettings)
    observations: AssimilationSettings = part(AssimilationSettings)
    covariance: CovarianceSettings = part(CovarianceSettings)
    host: LargeScaleSettings = part(LargeScaleSettings)
    minimiser: MinimiserSettings = part(MinimiserSettings)
    limits: LimitSettings = part(LimitSettings)
    machine: MachineSettings = part(MachineSettings)


@dataclass(frozen=True)
class OperatorSettings(Settings):
    background: BackgroundSettings = part(BackgroundSettings)
    covariance: CovarianceSettings = part(CovarianceSettings)
    machine: MachineSettings = part(MachineSettings)


@dataclass(frozen=True)
class DrawSettings(Settings):
    background: BackgroundSettings = part(BackgroundSettings)
    static: StaticSettings = part(StaticSettings)
    limits: LimitSettings = part(LimitSettings)


@dataclass(frozen=True)
class TransformSettings(Settings):
    observations: ObservationSettings = part(ObservationSettings)
    limits: LimitSettings = part(LimitSettings)


Options = Annotated[Mapping[str, Any], AnalysisSettings]  # keywords of ``analyse``, as one argument
