"""``evaluate``: scoring candidate B on forecasts that they were not made from."""

import json
import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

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
from bstats.forecasts.state import State, require_same_geometry, selection_for
from bstats.formats import handles
from bstats.messages import log, progress
from bstats.parsing import Numbers
from bstats.paths import PathLike, check_outputs, expand_quietly, output_folder
from bstats.store import netcdf
from bstats.store.b import B
from bstats.text import write_table
from var.analysis import solve
from var.observations.load import load
from var.observations.simulate import network, observe
from var.options import Options, Settings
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


def _candidates(
    covariances: dict[str, B], experiments: Mapping[str, Mapping[str, Any]], prints: Mapping[Forecast, str]
) -> dict[str, tuple[B, Settings]]:
    result = {label: (b, Settings()) for label, b in covariances.items()}
    for name, options in experiments.items():
        settings = Settings.of(options)
        settings = replace(settings, b_class={key: any_b(source) for key, source in settings.b_class.items()})
        for other in settings.b_class.values():
            _warn_of_overlap(other.name, other.provenance.forecasts, prints)  # type: ignore[union-attr]
        if isinstance(settings.sigma_b, str | os.PathLike) and netcdf.kind_of(settings.sigma_b) == "maps":
            with netcdf.opened(settings.sigma_b, "maps", "maps") as maps:
                _warn_of_overlap(str(settings.sigma_b), json.loads(maps.attrs["forecasts"]), prints)
        result |= {f"{label} with {name}": (b, settings) for label, b in covariances.items()}
    return result


def _case(
    truth: State,
    state: State,
    others: list[Forecast],
    candidates: dict[str, tuple[B, Settings]],
    stations: int,
    rng: np.random.Generator,
    pool: Threads,
) -> list[dict[str, Any]]:
    """Two members differ by √2 times one's error. So B is doubled; or, what is the same, R is halved."""
    difference, layout = state.values - truth.values, state.layout
    table = network(truth, stations, rng, np.sqrt(np.nanmean(difference**2, axis=(1, 2)) / 2))
    table, rows = load(observe(truth, table, rng)), []
    for label, (b, settings) in candidates.items():
        changes: dict[str, Any] = {
            "sigmao_coef": settings.sigmao_coef * samples.ROOT_HALF,
            "first_guess_check": 0,
        }
        if [
            item
            for item in as_list([] if settings.ensemble is None else settings.ensemble)
            if isinstance(item, str)
        ] == [OTHERS]:
            changes["ensemble"] = Catalogue(list(others))
        if isinstance(settings.sigma_b, str) and settings.sigma_b == OTHERS:
            changes["sigma_b"] = bstats.sigmab(
                Catalogue(list(others)), b=b, length_scales=False, scheduler=False
            )
        result = solve(b, state, table, replace(settings, **changes), pool, [], with_sigma_b=False)
        for name in result._layout.variables:
            before = difference[layout[name]]
            after = before + result._increment[result._layout[name]]
            for level, errors in enumerate(zip(before, after, strict=True)):
                background, analysis = (np.nanmean(error**2) for error in errors)
                rows.append(
                    {
                        "b": label,
                        "variable": name,
                        "level": level,
                        "background": background,
                        "analysis": analysis,
                    }
                )
    return rows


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
    **options: Unpack[Options],
) -> pd.DataFrame:
    """A row for each candidate and variable; the folder ``figures`` gets the scores by level too.

    Options of ``analyse``, or several named sets of them in ``experiments``, add candidates.
    """
    require_positive("--cases", cases)
    require_positive("--stations", stations or 1)
    sources, inputs, folder = (
        labelled(b),
        as_list(inputs),
        None if figures is None else output_folder(figures),
    )
    check_outputs([output], expand_quietly([*inputs, *sources.values()]))
    covariances = {label: any_b(source, inputs) for label, source in sources.items()}
    first, catalogue, workers = next(iter(covariances.values())), scan(inputs), options.pop("workers", None)
    keep_leads(catalogue, leads)
    for other in covariances.values():
        require_same_geometry(first, other.grid, other.levels, other.name)
    selection = selection_for(max(covariances.values(), key=lambda other: len(other.variables)), catalogue)
    with threads(workers) as pool:
        prints, ensembles = (
            samples.fingerprints(catalogue, selection, pool),
            samples.ensembles(catalogue.forecasts),
        )
        for label, other in covariances.items():
            _warn_of_overlap(label, other.provenance.forecasts, prints)
        named = ({" ".join(key.replace("_", "-") for key in options): options} if options else {}) | dict(
            experiments or {}
        )
        candidates = _candidates(covariances, named, prints)
        if not (
            shared := tuple(
                n for n in selection.variables if all(n in other.variables for other in covariances.values())
            )
        ):
            raise InputError(
                "The candidates and the forecasts have no variable in common. Give B of the same variables."
            )
        pairs = sorted(
            (n, date) for date, members in enumerate(ensembles) for n in range(0, len(members) - 1, 2)
        )
        chosen = (
            [(date, n) for n, date in pairs[:cases]]
            if cases >= len(ensembles)
            else [(d, 0) for d in np.linspace(0, len(ensembles) - 1, cases).astype(int)]
        )
        rows, count = [], stations or int(np.clip(selection.grid.nx * selection.grid.ny // 100, 8, 2000))
        with _said_once(), progress("Twin experiments", len(chosen)) as advance:
            made = first.provenance.options
            sample = bstats.estimate(
                Catalogue(catalogue.forecasts),
                variables=shared,
                region=made.get("region"),
                level_type=first.levels.kind,
                levels=made.get("levels"),
                scheduler=False,
            )
            likelihood = {
                label: log_likelihood(other.restricted(shared), sample, pool)
                for label, other in covariances.items()
            }
            for case, (date, n) in enumerate(sorted(chosen)):
                members = ensembles[date]
                truth, state = (State.load(forecast, selection, pool) for forecast in members[n : n + 2])
                found = _case(
                    truth,
                    state,
                    members[:n] + members[n + 2 :],
                    candidates,
                    count,
                    np.random.default_rng([seed, case]),
                    pool,
                )
                rows += [row | {"case": case, "date": date} for row in found]
                advance(1)
    table = pd.DataFrame(rows)
    scores = _scores(table, ["variable"])
    scores["log_likelihood"] = scores["b"].map(likelihood)
    if output is not None:
        write_table(scores, output)
    if folder is not None:
        from bstats.figures.sheet import Sheet
        from var.verification.figures import profile

        levels = _scores(table[table["variable"] != "lnsp"], ["variable", "level"])
        levels["pressure_hpa"] = first.levels.pressure()[levels["level"]] / 100
        panels = [
            partial(profile, own, name="b", columns=("analysis_rmse",))
            for _, own in levels.groupby("variable", sort=False)
        ]
        note = (
            "Twin experiment on synthetic data"
            if sample.provenance.synthetic
            else "Twin experiment with synthetic observations"
        )
        caption = f"Analysis error. Circles: different from the first candidate at the 5% level. {note}."
        log.info("Drew %s", Sheet("analysis_error", caption, panels, 4, 1.4, note).save(folder))
    return scores
