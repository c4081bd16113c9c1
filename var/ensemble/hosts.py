"""The host in perturbed analyses. Members that were all drawn to one host would agree at large scales."""

from dataclasses import dataclass, replace

from bstats.compute.parallel import Threads
from bstats.errors import InputError
from bstats.forecasts.catalogue import Catalogue, Forecast, scan
from bstats.forecasts.state import State
from bstats.messages import log
from var.covariance.members import keep_time
from var.ensemble.noise import HOST, Centred, Seeds
from var.options import AnalysisSettings
from var.problem import Problem
from var.solver.host import departure
from var.solver.large_scale import LargeScales


@dataclass(frozen=True)
class Hosts:
    """Each member has a host of its own, or the one host plus an error that is drawn from V."""

    forecasts: list[Forecast]
    noise: Centred | None = None  # of Jk's residuals

    @classmethod
    def among(cls, members: list[Forecast], settings: AnalysisSettings) -> tuple["Hosts", AnalysisSettings]:
        """The hosts of --large-scale, and the settings with the first of them alone."""
        if settings.host.large_scale is None:
            return cls([]), settings
        catalogue = scan(settings.host.large_scale)
        keep_time(catalogue, members[0], "host")
        if (count := len(catalogue.forecasts)) not in (1, len(members)):
            raise InputError(
                f"{catalogue.origin}: the host has {count} members, and the ensemble {len(members)}. Give "
                "one host for all, or one for each."
            )
        if count == 1 and settings.host.blend:
            log.warning("--blend gives all members the same large scales. Give a host for each, or use Jk.")
        return cls(catalogue.forecasts), settings.changed(large_scale=Catalogue(catalogue.forecasts[:1]))

    def perturbed(self, problem: Problem, seeds: Seeds) -> "Hosts":
        if problem.host.term is None or len(self.forecasts) > 1:
            return self
        return replace(self, noise=Centred.of_shape(seeds, HOST, problem.host.term.operator.range))

    def of(self, member: int, state: State, problem: Problem, pool: Threads) -> LargeScales:
        """What its host brings to one member, whose background is ``state``."""
        if not self.forecasts:
            return problem.host
        own = Catalogue([self.forecasts[member % len(self.forecasts)]])
        settings = problem.settings.host.changed(large_scale=own)
        if problem.host.term is None:
            return LargeScales.of(state, problem.b, problem.covariance, settings, pool)
        difference, _ = departure(state, problem.layout, settings, pool)
        noise = 0.0 if self.noise is None else self.noise[member]
        return LargeScales(problem.host.term.aimed_at(difference, noise, problem.covariance.b, pool))
