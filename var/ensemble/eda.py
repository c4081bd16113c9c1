"""``eda``: an ensemble of analyses, each member with its own perturbed observations.

Member k becomes x_k + K (y + ε_k - H(x_k)), with ε_k drawn from R. The gain K is the same for all, so B, the
screening and the linearised operators are set up once, about the members' mean.
"""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bstats import ranges
from bstats.arrays import Array, ratio
from bstats.compute.engine import Scheduler, engine
from bstats.compute.machine import Engine
from bstats.compute.parallel import SERIAL, Threads
from bstats.errors import InputError, listing
from bstats.exchange.api import any_b
from bstats.forecasts.catalogue import Catalogue, Forecast, Inputs, as_list, scan
from bstats.forecasts.catalogue.picking import parse_time, pick
from bstats.forecasts.selection import Selection
from bstats.forecasts.selection.screening import fingerprints
from bstats.forecasts.state import State
from bstats.forecasts.state.matching import selection_for
from bstats.forecasts.state.writing import check_format, own_suffix, write_state
from bstats.formats import handles
from bstats.messages import few_warnings_of_each_kind, log, only_warnings
from bstats.paths import PathLike, check_outputs, expand_quietly, output_folder
from bstats.settings import Written, takes
from bstats.store.b import B
from bstats.variables import own_variables
from var.analysis import write_extras
from var.backgrounds import Backgrounds
from var.covariance.members import keep_time
from var.covariance.settings import CovarianceSettings
from var.covariance.total import Covariance
from var.ensemble.draws import numbers_of
from var.ensemble.hosts import Hosts
from var.ensemble.noise import DRAWS, Centred, Seeds
from var.limits import keep_physical
from var.observations.load import Observations, as_sources, load
from var.observations.rows import USED
from var.observations.slots import other_times
from var.observations.stations import corrected
from var.options import AnalysisSettings
from var.problem import WORTH_THREADS, Problem
from var.result import Analysis


@dataclass(frozen=True, repr=False)
class PerturbedAnalyses:
    """The result of ``eda``: the members' files, and the unperturbed ``analysis`` of their mean."""

    paths: list[Path]
    analysis: Analysis

    def __repr__(self) -> str:
        return (
            f"{len(self.paths)} analysis members in {self.paths[0].parent}. Of their mean:\n{self.analysis!r}"
        )


def _members(catalogue: Catalogue, settings: AnalysisSettings) -> Catalogue:
    """The members at the analysis's time: that of --time, or else the first."""
    members, time = replace(catalogue), settings.background.time
    aloft = [f for f in catalogue.forecasts if any(item.kind.aloft for item in f.fields.values())]
    first = (aloft or catalogue.forecasts)[0]
    if time is not None:
        first = replace(first, valid=parse_time("--time", time).to_pydatetime())
    elif len(times := {f.valid for f in aloft}) > 1:
        log.warning("The members have %d times, and %s is analysed; see --time.", len(times), first.valid)
    keep_time(members, first, "ensemble", settings.covariance.hybrid.time_lagged)
    if len(members.forecasts) < 2:
        raise InputError(f"{members.forecasts[0]}: is the only member. Give two or more; perturb draws some.")
    return members


def _at_times(member: Forecast, every: list[Forecast], like: Backgrounds) -> list[Forecast]:
    """A member's forecast at each time of the backgrounds."""
    found = {f.valid: f for f in other_times(replace(like.states[0], forecast=member), every)}
    if absent := [str(valid) for valid in like.times[1:] if valid not in found]:
        raise InputError(f"{member}: is missing at {listing(absent)}. Give all members there, or --no-fgat.")
    return [member, *(found[valid] for valid in like.times[1:])]


def _values(selection: Selection, forecast: Forecast, pool: Threads) -> Array:
    return State.load(forecast, selection, pool).values


def _mean(forecasts: list[Forecast], like: State, tasks: Engine) -> State:
    """At each point, the mean of the members that have a value."""
    total, count = np.zeros_like(like.values), np.zeros(like.values.shape, np.int16)
    read, large = partial(_values, like.selection), like.values.size > WORTH_THREADS
    for values in tasks.map("read-member", read, forecasts, large):
        known = np.isfinite(values)
        np.add(total, values, out=total, where=known)
        count += known
    return replace(like, values=ratio(total, count, np.nan))


@dataclass(frozen=True)
class _Work:
    """What all members' tasks share. Members are counted from 0."""

    problem: Problem
    runs: list[list[Forecast]]  # each member at the backgrounds' times
    paths: list[Path]
    noise: Centred  # of the observations
    hosts: Hosts
    additive: tuple[Covariance, Centred] | None

    def _backgrounds(self, member: int, pool: Threads) -> Backgrounds:
        like = self.problem.backgrounds
        return replace(
            like, states=[State.load(f, like.states[0].selection, pool) for f in self.runs[member]]
        )

    def _observed_values(self, member: int, guesses: Backgrounds) -> Array:
        """The values that depart from the shared background as y + ε_k does from the member's own."""
        problem, shared = self.problem, self.problem.departures
        own = guesses.operator(shared.table, problem.layout, problem.covariance.root.range)
        deviation = np.where(own.status == USED, own.values() - shared.first_guess, 0)
        return np.asarray(shared.values + shared.table["sigma_o"] * self.noise[member] - deviation)

    def analysed(self, member: int, pool: Threads) -> tuple[State, Array]:
        """A member's background, and its increment."""
        problem, backgrounds = self.problem, self._backgrounds(member, pool)
        state = backgrounds.states[0]
        host = self.hosts.of(member, state, problem, pool)
        values = self._observed_values(member, backgrounds.plus(problem.layout, host.blend))
        increment = problem.increments(problem.minimum(values, host))[0]
        if host.blend is not None:
            increment += host.blend
        if self.additive is not None:
            static, noise = self.additive
            increment += static.root.forward(noise[member])
        return state, increment

    def write(self, member: int, state: State, increment: Array) -> None:
        layout, number = self.problem.layout, numbers_of([run[0] for run in self.runs])[member]
        keep_physical(state, layout, increment, self.problem.settings.limits.cap_saturation)
        changed = tuple(name for name in layout.variables if increment[layout[name]].any())
        analysis = state.plus(layout, increment).cut_at_zero(changed)
        write_state(analysis, self.paths[member], changed, "Analysis member", number, _has_files(state))

    def analyse_and_write(self, member: int, pool: Threads) -> None:
        self.write(member, *self.analysed(member, pool))

    def increment(self, member: int, pool: Threads) -> Array:
        return self.analysed(member, pool)[1]

    def add_and_write(self, item: tuple[int, Array], pool: Threads) -> None:
        member, increment = item
        like = self.problem.backgrounds.states[0]
        self.write(member, State.load(self.runs[member][0], like.selection, pool), increment.copy())


def _has_files(state: State) -> bool:
    """Whether a member can be written as a copy of its own files. One from xarray may have none."""
    return not any(path.startswith("<") for path in state.forecast.paths)


def _control(source: Inputs, like: State, pool: Threads) -> State:
    catalogue = scan(source)
    keep_time(catalogue, like.forecast, "control")
    if fault := like.selection.fault(forecast := pick(catalogue)):
        raise InputError(f"{fault} Give --recentre an analysis with the members' grid, levels and fields.")
    return State.load(forecast, like.selection, pool)


def _draws(problem: Problem, factor: float, seeds: Seeds) -> tuple[Covariance, Centred]:
    """The static B times a factor, and centred control vectors for it."""
    static = CovarianceSettings(static=problem.settings.covariance.static.changed(rednmc=factor))
    covariance = Covariance.of(problem.b, problem.backgrounds.states[0], [], static, SERIAL)
    return covariance, Centred.of_shape(seeds, DRAWS, covariance.root.domain)


def _recentred(work: _Work, control: State, mean: State, tasks: Engine, large: bool) -> None:
    """Analyse all members, and move them together so that their mean is the control."""
    increments = list(tasks.map("eda-member", work.increment, range(len(work.runs)), large))
    rows = mean.layout.rows(work.problem.layout.variables)
    shift = np.nan_to_num(control.values[rows] - mean.values[rows]) - sum(increments) / len(increments)
    moved = ((member, increment + shift) for member, increment in enumerate(increments))
    list(tasks.map("eda-write", work.add_and_write, moved, large))


def _shared_problem(
    b: B,
    catalogue: Catalogue,
    members: Catalogue,
    table: pd.DataFrame,
    settings: AnalysisSettings,
    every_time: bool,
    tasks: Engine,
) -> tuple[Problem, list[list[Forecast]]]:
    """The problem about the members' mean, or about --member; and each member at its times."""
    every, selection, number = catalogue.forecasts, selection_for(b, members), settings.background.member
    fingerprints(members, selection, tasks.pool)
    state = State.load(
        members.forecasts[0] if number is None else pick(members, number), selection, tasks.pool
    )
    table = corrected(table, settings.observations, state.forecast.valid)
    backgrounds = Backgrounds.of(state, every, table, settings.observations, every_time, tasks.pool)
    runs = [_at_times(member, every, backgrounds) for member in members.forecasts]
    if number is None:
        pairs = zip(zip(*runs, strict=True), backgrounds.states, strict=True)
        backgrounds = replace(backgrounds, states=[_mean(list(own), like, tasks) for own, like in pairs])
    return Problem.of(b, backgrounds, every, table, settings, SERIAL if tasks.remote else tasks.pool), runs


def _member_paths(folder: Path, state: State, count: int) -> list[Path]:
    suffix = own_suffix(state) if _has_files(state) else ".nc"
    paths = [folder / f"member_{number:03d}{suffix}" for number in range(1, count + 1)]
    check_format(state, paths[0], _has_files(state))
    if stale := sorted(set(folder.glob("member_*")) - set(paths)):
        log.warning("%s: are not of this ensemble, and stay in the folder. Remove them.", listing(stale))
    return paths


@takes(AnalysisSettings)
@handles.closing_files()
@own_variables()
def eda(
    inputs: Inputs,
    b: B | PathLike,
    obs: Observations,
    output: PathLike,
    *,
    seed: int = 0,
    additive: float = 0.0,
    recentre: Inputs | None = None,
    increment: Written | None = None,
    increments: Written | None = None,
    feedback: Written | None = None,
    figures: PathLike | None = None,
    native: bool = True,
    scheduler: Scheduler = None,
    **options: Any,
) -> PerturbedAnalyses:
    """Analyse each member with its own perturbed observations, and write it into a folder, in its own format.

    ``additive`` adds that many times a centred draw from B. ``recentre`` is an analysis that becomes the
    members' mean. The increments, feedback and figures are those of the mean's analysis. ``native`` is
    taken because ``analyse`` has it, and changes nothing.
    """
    ranges.check(seed=seed, additive=additive)
    settings, obs, inputs = AnalysisSettings.of(options), as_sources(obs), as_list(inputs)
    folder, drawn = output_folder(output), None if figures is None else output_folder(figures)
    read = expand_quietly([b, *inputs, *obs, *settings.files, *as_list([] if recentre is None else recentre)])
    check_outputs([increment, increments, feedback], read)
    b = any_b(b, inputs)
    table, catalogue = load(obs, settings.observations), scan(inputs)
    members = _members(catalogue, settings)
    with engine(settings.machine.workers, scheduler) as tasks:
        hosts, settings = Hosts.among(members.forecasts, settings)
        problem, runs = _shared_problem(b, catalogue, members, table, settings, increments is not None, tasks)
        state, seeds = problem.backgrounds.states[0], Seeds(seed, members.forecasts[0].valid, len(runs))
        paths, large = _member_paths(folder, state, len(runs)), state.values.size > WORTH_THREADS
        check_outputs([*paths, increment, increments, feedback], read)
        control = None if recentre is None else _control(recentre, state, tasks.pool)
        analysis = problem.analysis()

        noise = Centred.of_observations(seeds, problem.departures.table)
        draws = _draws(problem, additive, seeds) if additive else None
        work = _Work(problem, runs, paths, noise, hosts.perturbed(problem, seeds), draws)
        with few_warnings_of_each_kind(), only_warnings():
            if control is None:
                list(tasks.map("eda-member", work.analyse_and_write, range(len(runs)), large))
            else:
                mean = state if settings.background.member is None else _mean(members.forecasts, state, tasks)
                _recentred(work, control, mean, tasks, large)
    write_extras(analysis, increment, increments, feedback, drawn)
    return PerturbedAnalyses(paths, analysis)
