"""Which compartments hold individuals, and in what unit."""

from collections.abc import Mapping
from typing import Literal

import sympy as sp
from sympy.utilities.iterables import connected_components

from estimator.model.definition import Census, Model
from estimator.model.equations import terms
from estimator.model.expressions import names_in, symbol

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


def census_of(model: Model) -> Census:
    """Papers often leave out the recovered, whom the equations then lose as they do the dead."""
    people = next((group for group in populations(model) if {*group} & {*model.infected}), ())
    flows = [flow for flow in model.flows if flow.source in people or flow.target in people]
    infections = [
        f for f in flows if f.target in model.infected and f.source and f.source not in model.infected
    ]

    def loss(name: str | None) -> sp.Expr:
        return sp.expand(
            sp.Add(*(f.rate for f in flows if f.source == name and not f.target)) / symbol(str(name))
        )

    implicit = any(
        f.source not in names_in(term) for f in flows if f.source for term in terms(f.rate, model.place)
    )
    if implicit or not infections or (usual := loss(infections[0].source)) == 0:
        return "whole"
    # A loss beside some way on to another compartment is a death. As the only way out, it may be a recovery.
    onward = {flow.source for flow in flows if flow.target}
    lost = {name for name in people if name not in onward and loss(name) not in (usual, 0)}
    divisors = [p.base for f in infections for p in f.rate.atoms(sp.Pow) if p.exp.is_negative]
    counted = any(
        symbol(str(infections[0].source)) in d.free_symbols and d.has(*map(symbol, lost)) for d in divisors
    )
    if counted or not lost:
        return "whole"
    size = sp.cancel(sp.Add(*(flow.rate for flow in flows if not flow.source)) / usual)
    stated = size == 1 or (size.is_Symbol and size.name in model.parameters) or size in divisors
    return "constant" if stated or any(d.is_Symbol and d.name == "N" for d in divisors) else "partial"


def unit_of(model: Model, *states: Mapping[str, float]) -> Literal["individuals", "fractions", "mixed"]:
    """Judged by each population's largest size among `states`. Fractions are all of one whole."""
    sizes = [
        max(sum(state.get(name, 0.0) for name in group) for state in states) for group in populations(model)
    ]
    if sum(sizes) < FRACTIONS_BELOW:
        return "fractions"
    return "mixed" if any(0 < size < FRACTIONS_BELOW for size in sizes) else "individuals"
