"""The state of the population before the disease arrives."""

from dataclasses import dataclass, replace

import sympy as sp

from estimator.analysis.elimination import eliminate
from estimator.messages import InputError, Note, listing
from estimator.model import Model
from estimator.model.expressions import names_in, symbol


@dataclass(frozen=True)
class DiseaseFree:
    state: dict[str, sp.Expr]  # every compartment, in terms of the parameters
    chosen: tuple[str, ...]  # compartments that the equations leave open and the model file sets
    stationary: bool  # False where imports, or the model file's own choice, move it
    notes: tuple[Note, ...]

    @property
    def substitution(self) -> dict[sp.Symbol, sp.Expr]:
        return {symbol(name): value for name, value in self.state.items()}


def signed_parameters(model: Model) -> list[sp.Symbol]:
    return [symbol(p.name) for p in model.parameters.values() if p.low < 0]


def find_disease_free(model: Model) -> DiseaseFree:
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
    solutions = _solutions(model, {name: equations[name] for name in unknowns})
    state, chosen = _choose(model, unknowns, solutions)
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
    moving = [name for name in unknowns if sp.cancel(equations[name].xreplace(at_state)) != 0]
    if moving:
        message = f"The model's disease_free state is not at rest ({listing(moving)} would change)."
        notes.append(Note("disease_free_not_at_rest", f"{message} R0 holds at that state only."))
    return DiseaseFree(state, chosen, not (imports or moving), tuple(notes))


Solution = tuple[dict[str, sp.Expr], tuple[str, ...]]


def _solutions(model: Model, equations: dict[str, sp.Expr]) -> list[Solution]:
    """Each disease-free state in closed form, with the compartments that it leaves open."""
    # Elimination solves for later unknowns first, so those given in the model file are left open if any are.
    order = sorted(equations, key=lambda name: name not in model.disease_free)
    branches = eliminate(list(equations.values()), list(map(symbol, order)), signed_parameters(model)) or []
    if any(branch.root is not None for branch in branches):
        return []
    return [
        ({s.name: value for s, value in branch.written_out().items()}, tuple(s.name for s in branch.free))
        for branch in branches
    ]


def _choose(model: Model, unknowns: list[str], solutions: list[Solution]) -> Solution:
    given = {name: value for name, value in model.disease_free.items() if name in unknowns}
    spreading = names_in(*(f.rate for f in model.flows if f.target in model.infected)) & set(unknowns)
    peopled = [s for s in solutions if not spreading or any(s[0][name] != 0 for name in spreading)]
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
        return {name: given.get(name, sp.S.Zero) for name in unknowns}, tuple(given)
    open_names = peopled[0][1] if len(peopled) == 1 else unknowns
    susceptible = [
        flow.source for flow in model.flows if flow.target in model.infected and flow.source in unknowns
    ]
    example = next(iter(susceptible), open_names[0])
    raise InputError(
        model.place,
        f"the equations do not settle how many people are in {listing(open_names)} before "
        "the disease arrives, "
        f'and R0 depends on that. Add a line such as disease_free = {{ {example} = "N" }} '
        "above the first table.",
    )
