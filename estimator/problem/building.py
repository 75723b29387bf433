"""Assembling a problem from a fit file and a table. Bad input is refused here, before anything compiles."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp
from scipy import sparse

from estimator.arrays import Floats
from estimator.messages import InputError, listing
from estimator.model.expressions import FROZEN_TIME, TIME, names_in, symbol
from estimator.problem.definitions import (
    Definitions,
    amended_name,
    check_names,
    complete_parameters,
    define_initial,
    define_parameters,
    initial_name,
)
from estimator.problem.dynamics import Dynamics, Transfer, path_name
from estimator.problem.fitfile import Fit
from estimator.problem.graph import Graph, Linear, Numerical
from estimator.problem.observed import Data, check_observe, prepare_data
from estimator.problem.problem import GRID, Problem, on_grid
from estimator.problem.resting import add_equilibrium, specialised_finder
from estimator.problem.schedule import Schedule
from estimator.problem.series_model import DELAY_STAGES, SeriesModel, equilibrium_name, nearest
from estimator.problem.timeline import Timeline
from estimator.problem.unknowns import Block, Unknowns
from estimator.problem.varying import Variation, varying_tables
from estimator.series.table import Table
from estimator.solver.system import System


@dataclass(frozen=True)
class Extension:
    """What a forecast adds to the problem that was fitted."""

    knots: Floats = field(default_factory=lambda: np.empty(0))
    amend: Callable[[Variation], None] | None = None  # changes the definitions, for a scenario
    transfers: tuple[tuple[float, str, str, float], ...] = ()  # time, source, target, share


def build_problem(fit: Fit, table: Table, *, blank: bool = False) -> Problem:
    """With `blank`, the table gives only the periods: its series are to be simulated."""
    check_observe(fit)
    table.refuse_faults()
    if len(table.regions) > 1:
        raise InputError(
            f"{fit.place}, [data]",
            f"{table.place} holds {len(table.regions)} regions ({listing(table.regions, limit=3)}). "
            "Choose one with where, or fit each with region.",
        )
    covariates = [(name, place) for varying, place in varying_tables(fit) for name in varying.covariate]
    problem = assemble(fit, prepare_data(fit, table, covariates, blank=blank), Extension())
    problem.draw_prior(np.random.default_rng(0), 1)  # refuses priors that the ties rule out
    return problem


def assemble(fit: Fit, data: Data, extension: Extension) -> Problem:
    model, definitions, graph = fit.model, Definitions(), Graph()
    timeline = Timeline.of(data.table, fit.file.data, fit.file.time_unit, f"{fit.place}, [data] origin")
    variation = Variation(definitions, timeline, data.table, extension.knots)
    define_parameters(fit, definitions, variation.add)
    series = [SeriesModel.of(observed, model, variation) for observed in data.series]
    dynamic = any(one.observed.kind != "equilibrium" for one in series)
    _check_start(fit, dynamic)
    if dynamic:
        define_initial(fit, definitions)
    check_names(fit, definitions, variation.drivers.names, names_in(*(one.signal for one in series)))
    next_generation = complete_parameters(fit, definitions)
    if extension.amend:
        extension.amend(variation)
        next_generation = definitions.next_generation(model, fit.place)

    drivers, place = variation.drivers, f"{fit.place}, [parameters]"
    blocks = [Block(w.steps_name, len(w.knots) - 1, f"step[{w.owner}]") for w in drivers.walks.values()]
    unknowns = Unknowns(definitions.priors, (*blocks, *(block for one in series for block in one.blocks)))
    unknowns.add_to(graph)
    constant_ties = {name: e for name, e in definitions.ties.items() if not name.startswith("initial[")}
    if definitions.reach(["R0"]).isdisjoint([TIME.name, *drivers.names]):
        # A constant R0 sets transmission once, at t = 0. Otherwise it would undo every change in the
        # other rates.
        constant_ties.pop(str(definitions.transmission), None)
    schedule = Schedule(graph, drivers, constant_ties, definitions.order(place))
    _check_constant(definitions, schedule, [*(one.scale_name for one in series), *(b.scale for b in blocks)])
    _add_values(definitions, schedule, place)
    finder = specialised_finder(model, definitions, place)
    for one in series:
        if one.observed.kind == "equilibrium":
            if idle := sorted(names_in(one.signal) & {*model.compartments} - {*finder.model.active}):
                raise InputError(
                    one.observed.place,
                    f"{listing(idle)} only accumulates, so it has no equilibrium. Leave it out.",
                )
            if equilibrium_name(model.infected[0]) not in graph.live | graph.constants.keys():
                add_equilibrium(graph, finder, equilibrium_name, one.observed.place)

    problem = Problem(
        fit, data, timeline, definitions, unknowns, schedule, tuple(series), next_generation, finder
    )
    if dynamic:
        problem = _add_dynamics(problem, extension)
    stops = problem.dynamics.stops if problem.dynamics else np.zeros(1)
    for one in series:
        one.add_to(schedule, stops, model.compartments)
    if dynamic:
        _check_seeded(problem)
    return problem


def _check_start(fit: Fit, dynamic: bool) -> None:
    if fit.file.initial and not (dynamic and fit.file.start == "initial"):
        reason = (
            f'start = "{fit.file.start}" sets the starting state'
            if dynamic
            else "an equilibrium has no start"
        )
        raise InputError(
            f"{fit.place}, [initial]",
            f"{listing(fit.file.initial)} would be ignored, since {reason}. Remove [initial].",
        )


def _check_constant(definitions: Definitions, schedule: Schedule, scales: list[str]) -> None:
    for name in scales:
        if schedule.varies(symbol(name)):
            raise InputError(
                definitions.places[name], f"{name} cannot vary in time. Give a number or a prior."
            )
        if name.startswith("step[") and definitions.fixed.get(name) == 0:
            raise InputError(definitions.places[name], "a walk with step = 0 never moves. Remove the walk.")
    for name in definitions.solved:
        if schedule.varies(symbol("R0")):
            raise InputError(
                definitions.places[name],
                f"R0 has no formula in this model, so it cannot stand in for {name} while it varies. "
                f"Give {name} itself.",
            )


def _add_values(definitions: Definitions, schedule: Schedule, place: str) -> None:
    """Every named value as it stands at t = 0, and the knots of each walk."""
    graph = schedule.graph
    graph.constants |= {
        name: np.float64(value) for name, value in {**definitions.fixed, FROZEN_TIME.name: 0}.items()
    }
    at_start = schedule.drivers.at_start()
    for name in definitions.order(place):
        allowed = definitions.ranges[name]
        if name in definitions.solved:
            function, used = definitions.solved[name]
            graph.add(Numerical([name], function, sorted(used), graph.live))
            continue
        expression = definitions.ties[name].xreplace(at_start)
        if expression.has(sp.zoo, sp.nan):
            raise InputError(
                definitions.places[name], f"{name} is undefined at t = 0. Check for a division by t."
            )
        if names_in(expression) & graph.live:
            graph.define({name: expression}, {name: (allowed.low, allowed.high)})
        else:
            graph.define({name: expression})
            allowed.check(float(graph.constants[name]), definitions.places[name])
    for walk in schedule.drivers.walks.values():
        widths = np.sqrt(np.diff(walk.knots) / walk.spacing)
        graph.add(
            Linear(
                f"log {walk.knots_name}", np.tri(len(walk.knots), len(widths), -1) * widths, walk.steps_name
            )
        )
        graph.define({walk.knots_name: sp.exp(symbol(f"log {walk.knots_name}"))})


def _add_dynamics(problem: Problem, extension: Extension) -> Problem:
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
    stops = _distinct(np.r_[wanted, breaks, cycle_marks, [transfer[0] for transfer in extension.transfers]])
    middles: Floats = np.r_[(stops[0] + stops[1]) / 2, (stops[:-1] + stops[1:]) / 2]
    pieces = np.searchsorted(breaks[1:-1], middles)
    solved, piecewise = schedule.for_solver([*rates.values(), *counters.values()], breaks)
    index = list(rates).index
    transfers = tuple(
        Transfer(int(nearest(stops, np.array(time))), index(source), index(target), share)
        for time, source, target, share in extension.transfers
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
        graph.add(Linear(on_grid(name), _picks(stops, grid), path_name(name)))
    return replace(problem, dynamics=dynamics, grid=grid)


def _picks(stops: Floats, times: Floats) -> sparse.csr_array:
    return sparse.eye_array(len(stops), format="csr")[nearest(stops, times)]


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


def _check_seeded(problem: Problem) -> None:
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
