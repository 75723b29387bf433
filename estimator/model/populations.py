"""Which compartments hold individuals, and in what unit."""

from collections.abc import Mapping
from typing import Literal

from sympy.utilities.iterables import connected_components

from estimator.model.definition import Model

FRACTIONS_BELOW = 1.5  # a population smaller than this is not counted in individuals
MIXED_UNITS = (
    "chance depends on the number of individuals, and it has several populations of which some are in "
    "fractions. Write each population, of people and of vectors alike, in numbers."
)


def populations(model: Model) -> tuple[tuple[str, ...], ...]:
    """The groups of compartments that people, or mosquitoes, move among.

    One that no flow joins to another, such as bacteria in water, is in none, unless all are so.
    """
    routes = [(flow.source, flow.target) for flow in model.flows if flow.source and flow.target]
    groups = [tuple(group) for group in connected_components((list(model.compartments), routes))]
    joined = [group for group in groups if len(model.totals(dict.fromkeys(group, 0))) > 1]
    return tuple(joined or groups)


def individuals(model: Model) -> set[str]:
    return {name for group in populations(model) for name in group}


def unit_of(model: Model, *states: Mapping[str, float]) -> Literal["individuals", "fractions", "mixed"]:
    """Judged by each population's largest size among `states`. Fractions are all of one whole."""
    sizes = [
        max(sum(state.get(name, 0.0) for name in group) for state in states) for group in populations(model)
    ]
    if sum(sizes) < FRACTIONS_BELOW:
        return "fractions"
    return "mixed" if any(0 < size < FRACTIONS_BELOW for size in sizes) else "individuals"
