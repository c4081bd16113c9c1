"""``evaluate``: scoring candidate B on forecasts that they were not made from."""

import json
import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bstats
from bstats.compute.parallel import Threads, threads
from bstats.diagnostics.likelihood import log_likelihood
from bstats.errors import InputError, require_positive
from bstats.estimation import samples
from bstats.exchange.api import any_b
from bstats.figures.report import labelled
from bstats.forecasts.catalogue import Catalogue, Forecast, Inputs, as_list, scan
from bstats.forecasts.choice import keep_leads
from bstats.forecasts.selection import Selection
from bstats.forecasts.state import State, require_same_geometry, selection_for
from bstats.formats import handles
from bstats.messages import log, progress
from bstats.parsing import Numbers
from bstats.paths import PathLike, check_outputs, expand_quietly, output_folder
from bstats.settings import takes
from bstats.store import netcdf
from bstats.store.b import B
from bstats.text import write_table
from bstats.variables import is_surface
from var.analysis import solve
from var.observations.load import load
from var.observations.simulate import network, observe
from var.options import AnalysisSettings, Options
from var.verification.paired import paired_p_value

OTHERS = "others"  # as --ensemble or --sigma-b: the date's members that are neither truth nor background
FEWEST_DATES = 4  # for a test between dates; with fewer it is between cases


@contextmanager
def _said_once() -> Iterator[None]:
    """Hold back the notes of many analyses, and all but the first of each warning."""
    seen: set[str] = set()

    def first(record: logging.LogRecord) -> bool:
        new = record.msg not in seen and record.levelno >= logging.WARNING
        seen.add(record.msg)
        return new or record.msg.startswith("%s: %d/%d")

    log.addFilter(first)
    try:
        yield
    finally:
        log.removeFilter(first)


def _warn_of_overlap(label: str, listed: list[dict[str, str]], prints: Mapping[Forecast, str]) -> None:
    known = {item["fingerprint"] for item in listed}, {(item["time"], item["member"]) for item in listed}
    if count := sum(
        mark in known[0] or (f.valid is not None and (f.when, str(f.member)) in known[1])
        for f, mark in prints.items()
    ):
        log.warning(
            "%s was estimated from %d of these forecasts, or ones of their date and member; its scores "
            "are too good.",
            label,
            count,
        )


@dataclass(frozen=True)
class Candidate:
    b: B
    settings: AnalysisSettings

    def for_twins(self, others: list[Forecast]) -> AnalysisSettings:
        """Two members differ by √2 times one's error. So B is doubled; or, what is the same, R is halved."""
        halved = self.settings.observations.sigmao_coef * samples.ROOT_HALF
        changes: dict[str, Any] = {"sigmao_coef": halved, "first_guess_check": 0}
        if _means_others(self.settings.covariance.hybrid.ensemble):
            changes["ensemble"] = Catalogue(list(others))
        if _means_others(self.settings.covariance.maps.sigma_b):
            members = Catalogue(list(others))
            changes["sigma_b"] = bstats.sigmab(members, b=self.b, length_scales=False, scheduler=False)
        return self.settings.changed(**changes)


def _means_others(source: Any) -> bool:
    items = source if isinstance(source, list | tuple) else [source]
    return [item for item in items if isinstance(item, str)] == [OTHERS]


def _candidates(
    covariances: dict[str, B], experiments: Mapping[str, Options], prints: Mapping[Forecast, str]
) -> dict[str, Candidate]:
    """Each B alone, and with each experiment's options."""
    result = {label: Candidate(b, AnalysisSettings()) for label, b in covariances.items()}
    for label, b in covariances.items():
        _warn_of_overlap(label, b.provenance.forecasts, prints)
    for name, options in experiments.items():
        settings = AnalysisSettings.of(options)
        classes = {key: any_b(source) for key, source in settings.covariance.classes.b_class.items()}
        for other in classes.values():
            _warn_of_overlap(other.name, other.provenance.forecasts, prints)
        source = settings.covariance.maps.sigma_b
        if isinstance(source, str | os.PathLike) and netcdf.kind_of(source) == "maps":
            with netcdf.opened(source, "maps", "maps") as maps:
                _warn_of_overlap(str(source), json.loads(maps.attrs["forecasts"]), prints)
        for label, b in covariances.items():
            result[f"{label} with {name}"] = Candidate(b, settings.changed(b_class=classes))
    return result


def _pairs(ensembles: list[list[Forecast]], most: int) -> list[tuple[int, int]]:
    """The date and first member of each twin, spread over as many dates as can be."""
    if most < len(ensembles):
        return [(date, 0) for date in np.linspace(0, len(ensembles) - 1, most).astype(int)]
    every = [(n, date) for date, members in enumerate(ensembles) for n in range(0, len(members) - 1, 2)]
    return sorted((date, n) for n, date in sorted(every)[:most])


def _case(
    forecasts: list[Forecast],
    selection: Selection,
    candidates: dict[str, Candidate],
    stations: int,
    rng: np.random.Generator,
    pool: Threads,
) -> Iterator[dict[str, Any]]:
    """Mean square errors by candidate and level. ``forecasts`` are the truth, the background and others."""
    truth, state = (State.load(forecast, selection, pool) for forecast in forecasts[:2])
    difference = state.values - truth.values
    spread = np.sqrt(np.nanmean(difference**2, axis=(1, 2)) / 2)
    table = load(observe(truth, network(truth, stations, rng, spread), rng))
    for label, candidate in candidates.items():
        settings = candidate.for_twins(forecasts[2:])
        result = solve(candidate.b, state, table, settings, pool, [], with_sigma_b=False)
        for name in result._layout.variables:
            before = difference[state.layout[name]]
            after = before + result._increment[result._layout[name]]
            for level in range(len(before)):
                yield {
                    "b": label,
                    "variable": name,
                    "level": level,
                    "background": np.nanmean(before[level] ** 2),
                    "analysis": np.nanmean(after[level] ** 2),
                }


def _likelihoods(
    covariances: dict[str, B], catalogue: Catalogue, variables: tuple[str, ...], pool: Threads
) -> dict[str, float]:
    """Of the members' deviations under each B, in the variables that all have."""
    shared = tuple(name for name in variables if all(name in b.variables for b in covariances.values()))
    if not shared:
        raise InputError(
            "The candidates and the forecasts have no variable in common. Give B of the same variables."
        )
    first = next(iter(covariances.values()))
    made = first.provenance.options
    sample = bstats.estimate(
        Catalogue(catalogue.forecasts),
        variables=shared,
        region=made.get("region"),
        level_type=first.levels.kind,
        levels=made.get("levels"),
        scheduler=False,
    )
    return {label: log_likelihood(b.restricted(shared), sample, pool) for label, b in covariances.items()}


def _draw(cases: pd.DataFrame, b: B, synthetic: bool, folder: Path) -> None:
    from bstats.figures.sheet import Sheet
    from var.verification.figures import profile

    levels = _scores(cases[~cases["variable"].map(is_surface)], ["variable", "level"])
    levels["pressure_hpa"] = b.levels.pressure()[levels["level"]] / 100
    panels = [
        partial(profile, own, name="b", columns=("analysis_rmse",))
        for _, own in levels.groupby("variable", sort=False)
    ]
    note = "Twin experiment on synthetic data" if synthetic else "Twin experiment with synthetic observations"
    caption = f"Analysis error. Circles: different from the first candidate at the 5% level. {note}."
    log.info("Drew %s", Sheet("analysis_error", caption, panels, 4, 1.4, note).save(folder))


def _scores(cases: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Each candidate is tested against the first."""
    unit, rows = "date" if cases["date"].nunique() >= FEWEST_DATES else "case", []
    for labels, group in cases.groupby(keys, sort=False):
        series = group.groupby(["b", unit], sort=False)["analysis"].mean().unstack(0)
        for label, own in group.groupby("b", sort=False):
            analysis, background = np.sqrt(own[["analysis", "background"]].mean())
            row = {
                "b": label,
                **dict(zip(keys, labels, strict=True)),
                "analysis_rmse": analysis,
                "background_rmse": background,
            }
            control = series[group["b"].iloc[0]]
            row["change_percent"] = (
                100 * (np.sqrt(series[label].mean() / control.mean()) - 1) if control.mean() else np.nan
            )
            rows.append(
                row
                | {
                    "p_value": paired_p_value(series[label] - control, unit == "date"),
                    "cases": own["case"].nunique(),
                }
            )
    order = {label: number for number, label in enumerate(cases["b"].unique())}
    return pd.DataFrame(rows).sort_values(
        "b", key=lambda labels: labels.map(order), kind="stable", ignore_index=True
    )


@takes(AnalysisSettings)
@handles.closing_files()
def evaluate(
    inputs: Inputs,
    b: B | PathLike | Sequence[B | PathLike] | Mapping[str, B | PathLike],
    output: PathLike | None = None,
    *,
    experiments: Mapping[str, Options] | None = None,
    figures: PathLike | None = None,
    cases: int = 12,
    stations: int | None = None,
    leads: Numbers | None = None,
    seed: int = 0,
    **options: Any,
) -> pd.DataFrame:
    """A row for each candidate and variable; the folder ``figures`` gets the scores by level too.

    Options of ``analyse``, or several named sets of them in ``experiments``, add candidates.
    """
    require_positive("--cases", cases)
    require_positive("--stations", stations or 1)
    sources, inputs = labelled(b), as_list(inputs)
    folder = None if figures is None else output_folder(figures)
    check_outputs([output], expand_quietly([*inputs, *sources.values()]))
    workers, named = options.pop("workers", None), dict(experiments or {})
    if options:
        named = {" ".join(key.replace("_", "-") for key in options): options} | named

    covariances = {label: any_b(source, inputs) for label, source in sources.items()}
    first, catalogue = next(iter(covariances.values())), scan(inputs)
    keep_leads(catalogue, leads)
    for other in covariances.values():
        require_same_geometry(first, other.grid, other.levels, other.name)
    selection = selection_for(max(covariances.values(), key=lambda other: len(other.variables)), catalogue)
    stations = stations or int(np.clip(selection.grid.nx * selection.grid.ny // 100, 8, 2000))
    rows = []
    with threads(workers) as pool:
        prints = samples.fingerprints(catalogue, selection, pool)
        ensembles = samples.ensembles(catalogue.forecasts)
        candidates, pairs = _candidates(covariances, named, prints), _pairs(ensembles, cases)
        with _said_once(), progress("Twin experiments", len(pairs)) as advance:
            likelihoods = _likelihoods(covariances, catalogue, selection.variables, pool)
            for case, (date, n) in enumerate(pairs):
                members, rng = ensembles[date], np.random.default_rng([seed, case])
                twins_first = members[n : n + 2] + members[:n] + members[n + 2 :]
                for row in _case(twins_first, selection, candidates, stations, rng, pool):
                    rows.append(row | {"case": case, "date": date})
                advance(1)
    table = pd.DataFrame(rows)
    scores = _scores(table, ["variable"])
    scores["log_likelihood"] = scores["b"].map(likelihoods)
    if output is not None:
        write_table(scores, output)
    if folder is not None:
        _draw(table, first, any(forecast.synthetic for forecast in catalogue.forecasts), folder)
    return scores
