"""Putting values that vary into the graph: at chosen times, and piece by piece for the solver."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import sympy as sp
from scipy import sparse

from estimator.arrays import Floats
from estimator.model.expressions import TIME, names_in, symbol
from estimator.problem.graph import Graph, Linear
from estimator.problem.varying import Drivers


def hoist(
    expression: sp.Expr,
    moving: Sequence[sp.Symbol],
    parts: dict[sp.Expr, sp.Symbol],
    stem: str,
    plain: Collection[str],
) -> sp.Expr:
    """`expression` with each piece that is free of `moving` replaced by a symbol, which `parts` gains.

    A name in `plain` is left as it is where it stands alone.
    """
    if expression.is_number or expression in moving or (expression.is_Symbol and expression.name in plain):
        return expression
    if not expression.has(*moving):
        return parts.setdefault(expression, symbol(f"{stem} {len(parts)}"))
    pieces = expression.args
    if expression.is_Add or expression.is_Mul:
        still, rest = expression.as_independent(*moving, as_Add=expression.is_Add)
        pieces = (still, *expression.func.make_args(rest))
    return expression.func(*(hoist(piece, moving, parts, stem, plain) for piece in pieces))


class Schedule:
    """`varying` writes each value that depends on time in terms of t, drivers and constant values."""

    def __init__(self, graph: Graph, drivers: Drivers, ties: Mapping[str, sp.Expr], order: list[str]) -> None:
        self.graph, self.drivers = graph, drivers
        self.varying: dict[sp.Symbol, sp.Expr] = {}
        for name in order:
            if name in ties and self.varies(expression := self.written_out(ties[name])):
                self.varying[symbol(name)] = expression

    def varies(self, expression: sp.Expr) -> bool:
        return bool(names_in(expression) & {TIME.name, *self.drivers.names}) or expression.has(*self.varying)

    def written_out(self, expression: sp.Expr) -> sp.Expr:
        return expression.xreplace(self.varying)

    def at(self, expression: sp.Expr, times: Floats, label: str) -> sp.Expr:
        """`expression` in terms of graph values of shape (times, draws). `label` stands for these times.

        Drifts are left in it, since they are states, like the compartments.
        """
        expression, renamed = self.written_out(expression), {}
        for name in names_in(expression) & {TIME.name, *self.drivers.walks, *self.drivers.signals}:
            here = f"{name} at {label}"
            renamed[symbol(name)] = symbol(here)
            if name not in self.drivers.walks:
                self.graph.constants[here] = (
                    times if name == TIME.name else self.drivers.signals[name](times)
                )[:, None]
            elif here not in self.graph.live:
                walk = self.drivers.walks[name]
                self.graph.add(Linear(here, walk.interpolation(times), walk.knots_name))
        return expression.xreplace(renamed)

    def breaks(self, rates: list[sp.Expr]) -> Floats:
        """The times at which `rates` jump or bend."""
        used = names_in(*map(self.written_out, rates))
        return np.unique(
            np.concatenate([[], *(times for name, times in self.drivers.breaks.items() if name in used)])
        )

    def for_solver(self, rates: list[sp.Expr], edges: Floats) -> tuple[list[sp.Expr], tuple[str, ...]]:
        """`rates` in terms of t and graph values, and those values that differ by piece between `edges`.

        Whatever is constant within a piece is computed outside the solver, once.
        """
        middles = (edges[:-1] + edges[1:]) / 2
        lines, piecewise = {}, []
        for name, walk in self.drivers.walks.items():
            before, after = walk.interpolation(edges[:-1]), walk.interpolation(edges[1:])
            slope = sparse.diags_array(1 / np.diff(edges)) @ (after - before)
            for part, matrix in (
                ("slope", slope),
                ("level", before - sparse.diags_array(edges[:-1]) @ slope),
            ):
                piecewise.append(f"{part} of {name}")
                self.graph.add(Linear(piecewise[-1], matrix.tocsr(), walk.knots_name))
            lines[symbol(name)] = symbol(f"level of {name}") + symbol(f"slope of {name}") * TIME
        hoisted: dict[sp.Expr, sp.Symbol] = {}
        moving = [TIME, *lines, *map(symbol, self.drivers.drifts)]
        used = {
            s: hoist(e, moving, hoisted, "part", names_in(e) - self.drivers.signals.keys()).xreplace(lines)
            for s, e in self.varying.items()
            if any(rate.has(s) for rate in rates)
        }
        self.graph.define({s.name: self.at(e, middles, "pieces") for e, s in hoisted.items()})
        piecewise += [s.name for e, s in hoisted.items() if self.varies(e)]
        rates = [rate.xreplace(used) for rate in rates]
        return rates, tuple(name for name in piecewise if name in names_in(*rates))
