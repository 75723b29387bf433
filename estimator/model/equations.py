"""Recovering flows from right-hand sides typed as a paper prints them."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

import sympy as sp

from estimator.messages import InputError
from estimator.model.definition import Flow
from estimator.model.expressions import names_in, symbol

MAX_TERMS = 2000

Route = tuple[str | None, str | None]
# For one product of compartments: each product of parameters, and its multiple in each equation.
Ledger = dict[sp.Expr, dict[str, sp.Expr]]


def terms(expression: sp.Expr, place: str) -> list[sp.Expr]:
    """Multiply out sums, leaving denominators and the insides of functions as they are."""
    if expression.is_Add:
        return [term for part in expression.args for term in terms(part, place)]
    if not expression.is_Mul:
        return [expression]
    factors = [terms(factor, place) for factor in expression.args]
    if math.prod(map(len, factors)) > MAX_TERMS:
        raise InputError(place, f"a product multiplies out to over {MAX_TERMS} terms. Simplify it.")
    return [sp.Mul(*choice) for choice in itertools.product(*factors)]


def flows_from_equations(equations: Mapping[str, sp.Expr], place: str) -> tuple[Flow, ...]:
    """Flows whose balance is exactly `equations`.

    A term that one compartment loses and others gain is a transfer; what is left is births and deaths.
    """
    states = [symbol(name) for name in equations]
    ledgers: dict[sp.Expr, Ledger] = defaultdict(lambda: defaultdict(lambda: defaultdict(lambda: sp.S.Zero)))
    for name, equation in equations.items():
        for term in terms(equation, place):
            coefficient, people = term.as_independent(*states, as_Add=False)
            multiple, constants = coefficient.as_coeff_Mul()
            ledgers[people][constants][name] += multiple
    rates: dict[Route, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for people, ledger in ledgers.items():
        for route, coefficient in _settle(ledger, names_in(people)):
            rates[route] += coefficient * people
    order = {name: index for index, name in enumerate([None, *equations])}
    routes = sorted((r for r in rates if rates[r] != 0), key=lambda r: (order[r[0]], order[r[1]] or math.inf))
    return tuple(Flow(_name(*route), *route, sp.factor_terms(rates[route])) for route in routes)


def _settle(ledger: Ledger, involved: set[str]) -> Iterator[tuple[Route, sp.Expr]]:
    """The routes of one product of compartments, each with its coefficient."""
    only_lose = [
        name
        for name in dict.fromkeys(name for shares in ledger.values() for name in shares)
        if all(shares.get(name, 0) <= 0 for shares in ledger.values())
    ]
    for constants, shares in ledger.items():
        losers = [name for name, share in shares.items() if share < 0]
        # In (1 - p) beta s i and p beta s i, the term in p moves nobody from e to i: both draw on s.
        candidates = [n for n in losers if n in involved and n in only_lose]
        if not candidates and sum(shares.values()) == 0:
            candidates = [n for n in losers if n in involved and len(involved) == 1]
            candidates += [n for n in only_lose if n in involved]
        source = next(iter(candidates + losers), None)
        left = dict(shares)
        if source is not None and sum(shares.values()) <= 0:
            for name, share in shares.items():
                if name != source and (share > 0 or source not in losers):
                    yield (source, name), share * constants
                    left[source] = left.get(source, 0) + left.pop(name)
        for name, share in left.items():
            yield ((None, name) if share > 0 else (name, None)), abs(share) * constants


def _name(source: str | None, target: str | None) -> str:
    if source and target:
        return f"{source}_to_{target}"
    return f"into_{target}" if target else f"out_of_{source}"
