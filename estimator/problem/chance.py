"""A model's flows as random events, and how large one person is among its compartments."""

from collections.abc import Sequence

import numpy as np
import sympy as sp
from sympy.utilities.iterables import connected_components

from estimator.model import Model
from estimator.model.expressions import FROZEN_TIME, symbol
from estimator.problem.problem import Problem
from estimator.problem.series_model import SeriesModel
from estimator.solver.process import Transition

POPULATION = "N"
FRACTIONS_BELOW = 2.0  # a population smaller than this is not counted in people


def populations(model: Model) -> tuple[tuple[str, ...], ...]:
    """The groups of compartments that people, or mosquitoes, move among.

    One that no flow joins to another, such as bacteria in water, is in none, unless all are so.
    """
    routes = [(flow.source, flow.target) for flow in model.flows if flow.source and flow.target]
    groups = [tuple(group) for group in connected_components((list(model.compartments), routes))]
    return tuple(group for group in groups if len(group) > 1 or not routes)


def transitions(model: Model, series: Sequence[SeriesModel] = ()) -> list[Transition]:
    """An event that a series counts also adds one to its counter, or to the first stage of its delay."""
    counted = {name for group in populations(model) for name in group}
    entries = {one.observed.name: (*one.delay_stages, one.counter_name) for one in series if one.flows}
    found = [
        Transition(
            flow.rate,
            flow.source,
            (
                *filter(None, [flow.target]),
                *(entries[s.observed.name][0] for s in series if flow.name in s.flows),
            ),
            (flow.source or flow.target) in counted,
        )
        for flow in model.flows
    ]
    for one in series:
        for stage, following in zip(one.delay_stages, entries.get(one.observed.name, ())[1:], strict=True):
            found.append(Transition(one.leaving(stage), stage, (following,), is_counted(model, one)))
    return found


def is_counted(model: Model, series: SeriesModel) -> bool:
    """Whether the series counts events that happen to individuals."""
    counted = {name for group in populations(model) for name in group}
    return any(flow.name in series.flows and (flow.source or flow.target) in counted for flow in model.flows)


def size_of_person(problem: Problem) -> sp.Expr | None:
    """1 for a model in people. For one in fractions, 1 / N, or 1 over the scale of a series of counts."""
    definitions = problem.definitions
    values = problem.values(problem.unknowns.median[None], [*definitions.ranges, FROZEN_TIME.name])
    start = sum(np.sum(value) for name, value in values.items() if name.startswith("initial["))
    if not max(problem.finder.disease_free_state(values, 1).sum(), start) < FRACTIONS_BELOW:
        return sp.S.One
    scales = [
        s.part("scale") for s in problem.series if s.observed.noise.counts and s.observed.denominator is None
    ]
    for name in (POPULATION, *scales):
        if name in values and np.sum(values[name]) >= FRACTIONS_BELOW:
            return 1 / symbol(name)
    return None
