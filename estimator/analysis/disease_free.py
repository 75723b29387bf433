"""The state of the population before the disease arrives."""

from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from estimator.analysis.elimination import eliminate
from estimator.messages import InputError, Note, listing
from estimator.model import Model
from estimator.model.expressions import names_in, symbol

LARGEST_DETERMINANT = 5


@dataclass(frozen=True)
class DiseaseFree:
    state: dict[str, sp.Expr]  # every compartment, in terms of the parameters
    chosen: tuple[str, ...]  # compartments that the equations leave open and the model file sets
    stationary: bool  # False where imports, or the model file's own choice, move it
    notes: tuple[Note, ...]
    imports: bool = False  # cases arrive with nobody infected, so an outbreak never ends
    poorer: tuple[
        dict[str, sp.Expr], ...
    ] = ()  # states without some population, which may not be able to live

    steadiness: sp.Expr = sp.S.One  # negative where the state is a saddle even without the disease

    @cached_property
    def feasible(self) -> dict[str, sp.Expr]:
        """The state, or where that is negative or a saddle, the first of `poorer` that is not."""
        states = [self.state, *(self.state | poorer for poorer in self.poorer)]
        doubts = [[value for value in state.values() if not _never_negative(value)] for state in states[:-1]]
        lowest = [sp.Min(*own, *([] if n else [self.steadiness]), 0) for n, own in enumerate(doubts)]
        choices = [low >= 0 for low in lowest] + [True]
        return {
            name: sp.Piecewise(*((state[name], when) for state, when in zip(states, choices, strict=True)))
            for name in self.state
        }

    @property
    def substitution(self) -> dict[sp.Symbol, sp.Expr]:
        return {symbol(name): value for name, value in self.state.items()}


def _never_negative(value: sp.Expr) -> bool:
    return bool(value.xreplace({s: sp.Dummy(positive=True) for s in value.free_symbols}).is_nonnegative)


def signed_parameters(model: Model) -> list[sp.Symbol]:
    return [symbol(p.name) for p in model.parameters.values() if p.low < 0]


def find_disease_free(model: Model) -> DiseaseFree:
    if not model.infected:
        state = {name: model.disease_free.get(name, sp.S.Zero) for name in model.compartments}
        return DiseaseFree(state, (), False, ())
    healthy = {symbol(name): sp.S.Zero for name in model.infected}
    # Cases that arrive with nobody infected are imports, or come from a compartment missing from `infected`.
    arrivals = [
        replace(flow, rate=flow.rate.xreplace(healthy))
        for flow in model.flows
        if flow.target in model.infected and flow.source not in model.infected
    ]
    among_healthy = [
        replace(flow, rate=flow.rate.xreplace(healthy))
        for flow in model.flows
        if flow.target not in model.infected and flow.source not in model.infected
    ]
    equations = replace(model, flows=tuple(among_healthy)).equations
    unknowns = [name for name in model.active if name not in model.infected]
    equations = {name: equations[name] for name in unknowns}
    solutions = _solutions(model, equations)
    state, chosen = _choose(model, equations, solutions)
    poorer, steadiness = _alternatives(model, equations, solutions, state)
    if steadiness.is_number and steadiness < 0:
        state, poorer, steadiness = state | poorer[0], poorer[1:], sp.S.One
    state = {name: state.get(name, model.disease_free.get(name, sp.S.Zero)) for name in model.compartments}
    at_state = {symbol(name): value for name, value in state.items()}

    notes, imports = [], []
    if shared := [name for name in chosen if state[name] != model.disease_free.get(name, state[name])]:
        message = (
            f"The value given for {listing(shared)} under disease_free is taken as the total that it shares "
            "with other compartments."
        )
        notes.append(Note("disease_free_shared", message))
    for flow in arrivals:
        if flow.rate.xreplace(at_state) != 0:
            imports.append(flow.name)
        elif carriers := [n for n in unknowns if sp.diff(flow.rate, symbol(n)).xreplace(at_state) != 0]:
            raise InputError(
                f"{model.place}, infected",
                f"{flow.name} ({flow.route}) makes cases out of {listing(carriers)} with nobody infected, as "
                "a relapse or a reservoir does, and R0 must count that. "
                f"Add {listing(carriers)} to infected.",
            )
    if imports:
        message = (
            f"{listing(imports)} brings cases even when nobody is infected, so the disease never dies out."
        )
        notes.append(Note("imported_cases", f"{message} R0 describes local spread alone."))
    moving = [name for name in unknowns if not _vanishes(equations[name].xreplace(at_state))]
    if moving:
        message = f"The model's disease_free state is not at rest ({listing(moving)} would change)."
        notes.append(Note("disease_free_not_at_rest", f"{message} R0 holds at that state only."))
    return DiseaseFree(
        state, chosen, not (imports or moving), tuple(notes), bool(imports), poorer, steadiness
    )


def _alternatives(
    model: Model, equations: dict[str, sp.Expr], solutions: list["Solution"], state: dict[str, sp.Expr]
) -> tuple[tuple[dict[str, sp.Expr], ...], sp.Expr]:
    """The states to fall back on, first those in which infection can spread; and the state's steadiness."""
    own = [name for name in equations if name not in model.disease_free]
    others = [
        {n: other[n] for n in own if names_in(other[n]).isdisjoint(equations)} for other, _ in solutions
    ]
    others = [other for other in others if _present(state | other) < _present(state)]
    spreading = names_in(*(f.rate for f in model.flows if f.target in model.infected)) & _present(state)
    others.sort(key=lambda other: (not spreading <= _present(state | other), -len(_present(other))))
    rivals = bool(others) and spreading <= _present(state | others[0])
    if not rivals or len(own) > LARGEST_DETERMINANT:
        return () if all(map(_never_negative, state.values())) else tuple(others), sp.S.One
    slopes = sp.Matrix([-equations[name] for name in own]).jacobian(list(map(symbol, own)))
    return tuple(others), slopes.det("berkowitz").xreplace({symbol(name): v for name, v in state.items()})


def _vanishes(rate: sp.Expr) -> bool:
    return sp.cancel(rate) == 0 or (
        not rate.is_rational_function() and sp.expand(sp.numer(sp.together(rate))) == 0
    )


Solution = tuple[dict[str, sp.Expr], tuple[str, ...]]


def _solutions(model: Model, equations: dict[str, sp.Expr]) -> list[Solution]:
    """Each disease-free state in closed form, with the compartments that it leaves open."""
    # Elimination solves for later unknowns first, so those given in the model file are left open if any are.
    order = sorted(equations, key=lambda name: name not in model.disease_free)
    branches = eliminate(list(equations.values()), list(map(symbol, order)), signed_parameters(model)) or []
    if any(len(branch.coefficients) > 3 for branch in branches):
        return []
    found = []
    for branch in branches:
        state = branch.written_out()
        if branch.root is not None:
            # The larger root: a population that needs a least size to grow is unstable at the smaller.
            a, b, c = branch.coefficients
            root = {branch.root: -b / (2 * a) + sp.sqrt((b / (2 * a)) ** 2 - c / a)}
            state = {s: value.xreplace(root) for s, value in state.items()}
        if not any(v.has(sp.nan, sp.zoo) or (v.is_number and not v.is_nonnegative) for v in state.values()):
            found.append(({s.name: value for s, value in state.items()}, tuple(s.name for s in branch.free)))
    return found


def _present(state: dict[str, sp.Expr]) -> set[str]:
    return {name for name, value in state.items() if value != 0}


def _fullest(solutions: list[Solution]) -> list[Solution]:
    """Without a state that lacks part of another: vectors that can live somewhere are taken to be there."""
    present = [_present(state) for state, _ in solutions]
    return [s for s, own in zip(solutions, present, strict=True) if not any(own < other for other in present)]


def _choose(model: Model, equations: dict[str, sp.Expr], solutions: list[Solution]) -> Solution:
    unknowns = list(equations)
    given = {name: value for name, value in model.disease_free.items() if name in unknowns}
    spreading = names_in(*(f.rate for f in model.flows if f.target in model.infected)) & set(unknowns)
    peopled = [s for s in solutions if not spreading or any(s[0][name] != 0 for name in spreading)]
    peopled = _fullest(peopled)
    if len(peopled) == 1 and (given or not peopled[0][1]):
        state, free = peopled[0]
        for parts in model.parts.values():  # one stage that is left open stands for the whole compartment
            for name in [part for part in parts if part in free and part in given][:1]:
                total = sp.Add(*(given.pop(part) for part in parts))
                given[name] = total
        filled = {symbol(name): given.get(name, sp.S.Zero) for name in free}
        for name in (name for name in free if name in given):
            # Where S = "N" would bring vaccinated people on top of N, it is their total that is meant.
            others = sp.Add(
                *(value.diff(symbol(name)) for other, value in state.items() if other not in given)
            )
            if others != 0 and not names_in(others) & {*unknowns}:
                filled[symbol(name)] /= sp.together(1 + others)
        return {
            name: value.xreplace(filled) if name in free else given.get(name, value.xreplace(filled))
            for name, value in state.items()
        }, free
    if given:
        # What the model file does not give is solved for, given the rest.
        known = {symbol(name): value for name, value in given.items()}
        rest = {name: rate.xreplace(known) for name, rate in equations.items() if name not in given}
        settled = (
            _fullest(_solutions(model, rest))
            if rest and not sp.Tuple(*rest.values()).has(sp.nan, sp.zoo)
            else []
        )
        state, free = settled[0] if len(settled) == 1 else ({}, ())
        empty = dict.fromkeys(map(symbol, free), sp.S.Zero)
        return {name: (state | given).get(name, sp.S.Zero).xreplace(empty) for name in unknowns}, tuple(given)
    open_names = peopled[0][1] if len(peopled) == 1 else unknowns
    susceptible = [
        flow.source for flow in model.flows if flow.target in model.infected and flow.source in unknowns
    ]
    wanted = [name for name in dict.fromkeys(susceptible) if name in open_names] or [
        *susceptible,
        *open_names,
    ][:1]
    example = ", ".join(
        f'{name} = "N_{name}"' if number else f'{name} = "N"' for number, name in enumerate(wanted[:4])
    )
    raise InputError(
        model.place,
        f"the equations do not settle how many people are in {listing(open_names)} before "
        "the disease arrives, "
        f"and R0 depends on that. Add a line such as disease_free = {{ {example} }} "
        "above the first table.",
    )
