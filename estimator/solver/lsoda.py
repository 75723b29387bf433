"""SciPy's LSODA, one draw at a time: for stiff systems, and where compiling would not pay."""

import threading
import warnings
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from scipy.integrate import ode

from estimator.arrays import Floats, Values, stack_values
from estimator.model.expressions import TIME
from estimator.model.numeric import anonymise, inexact
from estimator.solver.system import NEGLIGIBLE_SHARE, RELATIVE_TOLERANCE, Solution, Status, System

STEP_CAP = 20_000  # between two stops

_NOT_REENTRANT = threading.Lock()


def negligible_level(initial: Floats) -> Floats:
    smallest = np.where(initial > 0, initial, np.inf).min(axis=0)
    return NEGLIGIBLE_SHARE * np.where(np.isfinite(smallest), smallest, 1.0)


class LsodaSolver:
    def __init__(self, system: System) -> None:
        self.system = system

    @cached_property
    def rates(self) -> Any:
        """f(t, *compartments, *parameters), on plain floats."""
        names = [TIME.name, *self.system.compartments, *self.system.parameters]
        arguments, rates = anonymise(self.system.rates, names)
        guarded = [
            inexact(rate).replace(
                lambda e: e.is_Pow and not e.exp.is_Integer, lambda e: sp.Max(e.base, 0, evaluate=False) ** e.exp
            )
            for rate in rates
        ]
        return sp.lambdify(arguments, guarded, "math", cse=True, docstring_limit=0)

    def solve(
        self,
        values: Values,
        initial: Floats,
        stops: Floats,
        *,
        stretch: Floats | None = None,
        tolerance: float = RELATIVE_TOLERANCE,
    ) -> Solution:
        """From `initial` (compartments, draws) at the first stop. A draw's times are `stops * stretch`."""
        draws = initial.shape[1]
        parameters = stack_values(values, self.system.parameters, draws)
        states = np.full((len(stops), len(self.system.rates), draws), np.nan)
        status = np.full(draws, Status.FAILED, dtype=np.int8)
        for draw in range(draws):
            times = stops if stretch is None else stops * stretch[draw]
            path = self._solve_one(parameters[:, draw].tolist(), initial[:, draw], times, tolerance)
            if path is not None:
                states[:, :, draw], status[draw] = path, Status.SOLVED
        return Solution(states, status)

    def _solve_one(self, parameters: list[float], initial: Floats, times: Floats, tolerance: float) -> Floats | None:
        rates, count = self.rates, len(initial)
        undefined = [np.nan] * len(self.system.rates)

        def slope(t: float, state: Floats) -> Any:
            try:
                return rates(t, *state.tolist()[:count], *parameters)
            except (ArithmeticError, ValueError):
                return undefined

        path = np.zeros((len(times), len(undefined)))
        path[0, :count] = initial
        # LSODA's global error is larger than Dormand-Prince's at the same setting.
        rtol = max(tolerance / 100, 1e-13)
        with _NOT_REENTRANT, warnings.catch_warnings(action="ignore", category=UserWarning):
            solver = ode(slope).set_integrator("lsoda", rtol=rtol, atol=rtol * negligible_level(initial), nsteps=STEP_CAP)
            solver.set_initial_value(path[0].copy(), times[0])
            for stop in range(1, len(times)):
                path[stop] = solver.integrate(times[stop]) if times[stop] > solver.t else solver.y
                if not (solver.successful() and np.isfinite(path[stop]).all()):
                    return None
                if len(undefined) > count:
                    solver.set_initial_value(np.r_[path[stop, :count], path[0, count:]], times[stop])
        return path
