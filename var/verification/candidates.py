"""What ``evaluate`` compares: each B alone, and with options of the analysis."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import bstats
from bstats.compute.parallel import Threads
from bstats.exchange.api import any_b
from bstats.forecasts.catalogue import Catalogue, Forecast
from bstats.sampling import samples
from bstats.store.b import B
from var.covariance.ensembles import catalogues_of
from var.covariance.settings import ClassSettings, EnsembleSettings, MapSettings
from var.options import AnalysisSettings, Options
from var.verification.overlap import Scored

OTHERS = "others"  # as --ensemble or --sigma-b: the date's members that are neither truth nor background


@dataclass(frozen=True)
class Candidate:
    b: B
    settings: AnalysisSettings

    def for_twins(self, others: list[Forecast], pool: Threads) -> AnalysisSettings:
        """The candidate as a twin experiment needs it.

        Two members differ by √2 times one member's error. So B is doubled or, what is the same, R is halved.
        """
        halved = self.settings.observations.sigmao_coef * samples.ROOT_HALF
        changes: dict[str, Any] = {"sigmao_coef": halved, "first_guess_check": 0}
        if _means_others(self.settings.covariance.hybrid.ensemble):
            changes["ensemble"] = Catalogue(list(others))
        if _means_others(self.settings.covariance.maps.sigma_b):
            changes["sigma_b"] = bstats.sigmab(
                Catalogue(list(others)), b=self.b, length_scales=False, workers=pool.count, scheduler=False
            )
        return self.settings.changed(**changes)


def _means_others(source: Any) -> bool:
    items = source if isinstance(source, list | tuple) else [source]
    return [item for item in items if isinstance(item, str)] == [OTHERS]


def experiments_of(options: Options) -> dict[str, Options]:
    """Classes, maps and the hybrid each alone, if the options ask for several; then all together."""
    options = {key: value for key, value in options.items() if value is not None}
    groups = [
        {option.name for option in part.options()} for part in (ClassSettings, MapSettings, EnsembleSettings)
    ]
    asked = [names for names in groups if names & options.keys()]
    common = options.keys() - set().union(*asked)
    sets = [{key: options[key] for key in options if key in names | common} for names in asked]
    return {" ".join(key.replace("_", "-") for key in one): one for one in [*sets, options] if one}


def candidates_of(
    covariances: dict[str, B], experiments: Mapping[str, Options], scored: Scored
) -> dict[str, Candidate]:
    """Each B alone, and with each experiment's options. Those that have seen the forecasts get a warning."""
    result = {label: Candidate(b, AnalysisSettings()) for label, b in covariances.items()}
    for label, b in covariances.items():
        scored.check_b(label, b)
    for name, options in experiments.items():
        settings = AnalysisSettings.of(options)
        classes = {key: any_b(source) for key, source in settings.covariance.classes.b_class.items()}
        for other in classes.values():
            scored.check_b(other.name, other)
        scored.check_maps(settings.covariance.maps.sigma_b)
        settings = settings.changed(b_class=classes)
        if (members := settings.covariance.hybrid.ensemble) is not None and not _means_others(members):
            settings = settings.changed(ensemble=(catalogues := catalogues_of(settings.covariance.hybrid)))
            for catalogue in catalogues:
                scored.check_ensemble(catalogue)
        for label, b in covariances.items():
            result[f"{label} with {name}"] = Candidate(b, settings)
    return result
