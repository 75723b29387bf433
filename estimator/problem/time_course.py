"""Giving a problem its course in time: where the solver stops, what it counts, and where it starts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from estimator.arrays import Floats
from estimator.messages import InputError, listing
from estimator.model.expressions import TIME, symbol
from estimator.problem.definitions import amended_name, initial_name
from estimator.problem.dynamics import Dynamics, Transfer, path_name
from estimator.problem.graph import Linear
from estimator.problem.problem import GRID, Problem, on_grid
from estimator.problem.resting import add_equilibrium
from estimator.problem.series_model import DELAY_STAGES, nearest, picks
from estimator.solver.system import System

Move = tuple[float, str, str, float]  # at a time, from a compartment to another, this share


def add_dynamics(problem: Problem, moves: Sequence[Move]) -> Problem:
    fit, schedule, graph = problem.fit, problem.schedule, problem.graph
    rates, counters = dict(fit.model.equations), {}
    for one in problem.series:
        if one.observed.kind == "incidence":
            stages, counters[one.counter_name] = one.counted()
            rates |= stages
    amended = {symbol(name): symbol(amended_name(name)) for name in problem.definitions.amended}
    rates, counters = (
        {name: rate.xreplace(amended) for name, rate in group.items()} for group in (rates, counters)
    )
    first, cycle_marks = _spin_up(problem)
    wanted = np.concatenate([[0.0], *(one.times for one in problem.series)]).clip(0)
    breaks = schedule.breaks([*rates.values(), *counters.values()])
    breaks = _distinct(
        np.r_[first, breaks[(breaks > first) & (breaks < wanted.max())], max(wanted.max(), 1e-6)]
    )
    stops = _distinct(np.r_[wanted, breaks, cycle_marks, [move[0] for move in moves]])
    middles: Floats = np.r_[(stops[0] + stops[1]) / 2, (stops[:-1] + stops[1:]) / 2]
    pieces = np.searchsorted(breaks[1:-1], middles)
    solved, piecewise = schedule.for_solver([*rates.values(), *counters.values()], breaks)
    index = list(rates).index
    transfers = tuple(
        Transfer(int(nearest(stops, np.array(time))), index(source), index(target), share)
        for time, source, target, share in moves
    )
    system = System(tuple(rates), tuple(solved), piecewise)
    dynamics = Dynamics(
        system, _starting_state(problem, list(rates)), tuple(counters), stops, pieces, transfers
    )
    graph.add(dynamics, live=True)

    grid = _distinct(np.concatenate([[0.0], *(one.closes for one in problem.series if one.times.size)]))
    # A value that changes at the end of a period belongs to the next one.
    before = np.maximum(grid - 1e-9 * grid[-1], 0)
    allowed = problem.definitions.ranges
    for name, expression in schedule.varying.items():
        limits = {on_grid(name.name): (allowed[name.name].low, allowed[name.name].high)}
        graph.define({on_grid(name.name): schedule.at(expression, before, GRID)}, limits)
    for name in fit.model.compartments:
        graph.add(Linear(on_grid(name), picks(stops, grid), path_name(name)))
    return replace(problem, dynamics=dynamics, grid=grid)


def _distinct(times: Floats) -> Floats:
    """Sorted, with times that differ only by rounding taken as one."""
    times = np.unique(times)
    return times[np.diff(times, prepend=-np.inf) > 1e-10 * np.abs(times).max()]


def _spin_up(problem: Problem) -> tuple[float, list[float]]:
    """When the solver starts, and the start of the last cycle before the data."""
    if problem.fit.file.start != "cycle":
        return 0.0, []
    return -problem.fit.file.spin_up * problem.cycle, [-problem.cycle]


def _starting_state(problem: Problem, rows: list[str]) -> tuple[str, ...]:
    """The names of the values that each row of the system starts from."""
    graph, schedule, model = problem.graph, problem.schedule, problem.fit.model
    names = {row: initial_name(row) for row in rows}
    graph.constants |= {names[row]: np.float64(0) for row in rows if row not in model.compartments}
    if problem.fit.file.start == "initial":
        return tuple(names.values())
    no_season = schedule.drivers.at_start() | {symbol(name): sp.S.Zero for name in schedule.drivers.seasons}
    level = {name: expression.xreplace(no_season) for name, expression in schedule.varying.items()}
    resting = {row: f"resting {row}" for row in rows}
    add_equilibrium(
        graph, problem.finder, lambda row: f"resting {row}", f"{problem.fit.place}, start", endemic=level
    )
    names |= {row: resting[row] for row in problem.finder.model.active}
    at_rest = level | {TIME: sp.S.Zero} | {symbol(row): symbol(names[row]) for row in model.compartments}
    for one in problem.series:
        for stage in one.counted()[0]:
            names[stage] = resting[stage]
            graph.define(
                {names[stage]: one.signal.xreplace(at_rest) * symbol(one.part("delay")) / DELAY_STAGES}
            )
    return tuple(names.values())


def check_seeded(problem: Problem) -> None:
    model, constants = problem.fit.model, problem.graph.constants
    empty = [name for name in model.compartments if constants.get(initial_name(name)) == 0]
    if problem.fit.file.start != "initial" or not problem.finder.disease_free.stationary:
        return
    place = f"{problem.fit.place}, [initial]"
    if set(model.infected) <= set(empty):
        raise InputError(
            place,
            "nobody is infected at the start, so nothing spreads. "
            f'Add {model.infected[-1]} = "between(1, 100)" or the like.',
        )
    sources = {flow.source for flow in problem.next_generation.infections}
    if sources <= set(empty) and not any(flow.target in sources for flow in model.flows):
        raise InputError(
            place,
            f"nobody is in {listing(sorted(map(str, sources)))} at the start, so nothing spreads. "
            "Give it a value.",
        )
