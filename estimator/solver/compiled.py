"""The compiled solver, with LSODA behind it for the draws that it finds stiff."""

import numpy as np

from estimator.arrays import Floats, Values, select_draws, stack_values
from estimator.solver.cache import compile_module, load_kernel
from estimator.solver.lsoda import LsodaSolver, negligible_level
from estimator.solver.source import right_hand_side_source
from estimator.solver.system import RELATIVE_TOLERANCE, Solution, Status, System

# Near this many steps, a block of draws costs about what LSODA needs for one.
STEP_CAP = 20_000
STEP_CAP_PER_STOP = 20


class CompiledSolver:
    def __init__(self, system: System) -> None:
        self.system = system
        self._kernel = load_kernel("estimator.solver", "dormand_prince_kernel")
        self.source = right_hand_side_source(system, self._kernel.LANES)
        self._address = compile_module(self.source).right_hand_side.address
        self._fallback = LsodaSolver(system)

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
        initial = np.ascontiguousarray(initial, dtype=float)
        stops = np.array(stops, dtype=float)
        stretch = np.ones(draws) if stretch is None else np.array(stretch, dtype=float)
        usable = np.isfinite(parameters.sum(axis=0) + initial.sum(axis=0) + stretch)
        status = np.where(usable, Status.SOLVED.value, Status.SKIPPED.value).astype(np.int8)
        states = np.empty((len(stops), len(self.system.rates), draws))
        cap = STEP_CAP + STEP_CAP_PER_STOP * len(stops)
        negligible = negligible_level(initial)
        self._kernel.integrate(
            self._address, stops, stretch, parameters, initial, negligible, tolerance, cap, states, status
        )
        if status.any():
            states[:, :, ~usable] = np.nan
            stiff = np.flatnonzero(status == Status.STIFF)
            retried = self._fallback.solve(
                select_draws(values, stiff), initial[:, stiff], stops, stretch=stretch[stiff], tolerance=tolerance
            )
            states[:, :, stiff] = retried.states
            status[stiff[retried.status == Status.FAILED]] = Status.FAILED
        return Solution(states, status)
