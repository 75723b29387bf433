"""From points to named quantities: parameters, R0, the long run, and their course over time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimator.analysis import measures
from estimator.analysis.extinction import Branching
from estimator.analysis.long_run import LongRun, long_run
from estimator.analysis.outbreak import Advance
from estimator.analysis.reproduction import spectral_radius
from estimator.arrays import Floats, Values, stack_values
from estimator.model.expressions import FROZEN_TIME
from estimator.model.numeric import MatrixFormula
from estimator.problem.definitions import amended_name
from estimator.problem.graph import DRAWS, Arrays
from estimator.problem.problem import Problem, on_grid
from estimator.solver.advance import advancer
from estimator.solver.compiled import CompiledSolver
from estimator.solver.process import PERSON

MATRICES_AT_ONCE = 8192


@dataclass(frozen=True)
class Outcome:
    """One entry per draw in each of `quantities`."""

    quantities: dict[str, Floats]
    long_run: LongRun


class Quantities:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.model = problem.fit.staged
        self._last: tuple[Floats, Outcome] | None = None

    @cached_property
    def _advancer(self) -> Advance:
        next_generation = self.problem.next_generation
        return advancer(CompiledSolver, next_generation.model, next_generation.incidence)

    @cached_property
    def branching(self) -> Branching:
        return Branching(self.problem.next_generation)

    def _advance(self, values: Values, state: Floats, stops: Floats, stretch: Floats) -> Floats:
        """Compiles only if it is called, which most models with births never need."""
        return self._advancer(values, state, stops, stretch)

    def named(self, points: Floats) -> Arrays:
        """Every named value at t = 0, with R0."""
        values = self.problem.values(points, [*self.problem.definitions.ranges, FROZEN_TIME.name])
        if "R0" not in values:
            values["R0"] = self.problem.next_generation(values, len(points))
        return values

    def outcome(self, points: Floats) -> Outcome:
        """Where rates vary, these are for the rates as they stand at t = 0."""
        # The sampler's last check and the summary ask for the same points.
        if self._last is None or not np.array_equal(self._last[0], points):
            self._last = points, self._outcome(points)
        return self._last[1]

    def _outcome(self, points: Floats) -> Outcome:
        problem, draws, values = self.problem, len(points), self.named(points)
        start = None
        if problem.dynamics:
            names = problem.dynamics.initial[: len(self.model.compartments)]
            start = stack_values(problem.values(points, names), names, draws)
        run = long_run(problem.finder, self._advance, values, draws, start)
        live = [
            name for name in problem.definitions.ranges if name in problem.graph.live and name in self._shown
        ]
        found = {"R0": values["R0"], **{name: values[name] for name in live}}
        found |= {f"equilibrium[{name}]": people for name, people in self.model.totals(run.state).items()}
        derived = {
            "herd_immunity_threshold": measures.herd_immunity_threshold(
                problem.next_generation, values, draws, run
            ),
            **measures.growth(problem.next_generation, values, draws),
            **measures.at_long_run(problem.finder, values, draws, run),
            **measures.elasticities(problem.next_generation, values, draws, self.model.parameters),
        }
        if problem.fit.file.chance and problem.finder.disease_free.stationary:
            derived["extinction_probability"] = self.branching.of_new_case(values, draws)
        found |= {name: value for name, value in derived.items() if name not in values}
        return Outcome({name: np.broadcast_to(value, draws) for name, value in found.items()}, run)

    @cached_property
    def _shown(self) -> set[str]:
        """Without the values that merely repeat another, as `E = "I"` does."""
        definitions = self.problem.definitions
        repeats = {name for name, tie in definitions.ties.items() if tie.is_Symbol and "[" in name}
        return {name for name in definitions.ranges if name not in repeats and name != "start[R0]"} | set(
            definitions.priors
        )

    @property
    def _moving(self) -> list[str]:
        return [*(s.name for s in self.problem.schedule.varying), *self.model.compartments]

    @property
    def course_names(self) -> list[str]:
        """The graph values that `course` needs."""
        return list(map(on_grid, self._moving))

    def _on_grid(self, points: Floats, found: Arrays) -> Arrays:
        """Named values, with those that vary and the compartments as (times, draws)."""
        problem = self.problem
        values = self.named(points) | {name: found[on_grid(name)] for name in self._moving}
        amended = {name: values[amended_name(name)] for name in problem.definitions.amended}
        return values | amended | {FROZEN_TIME.name: problem.grid[:, None]}

    @cached_property
    def _new_infections(self) -> MatrixFormula:
        return MatrixFormula(self.problem.next_generation.F_now)

    def course(self, points: Floats, found: Arrays | None = None, *, last: bool = False) -> dict[str, Floats]:
        """R0, the effective R, varying values and compartments, with each stage apart.

        Each is (times, draws), at `problem.grid` or its `last` time. `found` may bring `course_names`.
        """
        problem = self.problem
        values = self._on_grid(points, found or problem.values(points, self.course_names))
        whole, times = (len(problem.grid), len(points)), slice(-1 if last else 0, None)
        found = {
            name: np.broadcast_to(value, whole)[times] for name, value in values.items() if name != DRAWS
        }
        shape = found[FROZEN_TIME.name].shape
        basic, effective = np.empty(shape), np.empty(shape)
        step = max(MATRICES_AT_ONCE // len(points), 1)
        for own in (slice(first, first + step) for first in range(0, shape[0], step)):
            now = {name: value[own].ravel() for name, value in found.items()}
            now |= {name: np.maximum(now[name], 0) for name in self.model.compartments}
            count = basic[own].size
            new, moves = problem.next_generation.matrices(now, count)
            radii = spectral_radius(np.stack([new, self._new_infections(now, count)]), moves)
            basic[own], effective[own] = radii.reshape(2, -1, len(points))
        varying = [*(s.name for s in problem.schedule.varying), *problem.definitions.amended]
        return {name: found[name] for name in (*varying, *self.model.compartments)} | {
            "R0": basic,
            "R_effective": effective,
        }

    def _at_end(self, points: Floats, course: dict[str, Floats]) -> Arrays:
        values = self.named(points) | {name: path[-1].astype(float) for name, path in course.items()}
        return values | {FROZEN_TIME.name: self.problem.grid[-1]}

    def dying_out(self, points: Floats, course: dict[str, Floats]) -> Floats:
        """The chance that every present chain of infection ends, at the latest rates.

        Immunity counts only in a closed model. In any other it passes, and a decline that it causes does too.
        """
        person, values = self.problem.values(points, [PERSON])[PERSON], self._at_end(points, course)
        passing = set() if self.problem.finder.closed else {*self.model.compartments} - {*self.model.infected}
        return self.branching.of_all(
            {n: v for n, v in values.items() if n not in passing}, len(points), person
        )

    def latest(self, points: Floats, course: dict[str, Floats]) -> Outcome:
        """The long run if rates stayed as they are at the end of the data."""
        problem, values = self.problem, self._at_end(points, course)
        state = np.maximum(stack_values(values, self.model.compartments, len(points)), 0)
        values = {name: value for name, value in values.items() if name not in self.model.compartments}
        run = long_run(problem.finder, self._advance, values, len(points), state)
        found = {
            f"equilibrium_latest[{name}]": people for name, people in self.model.totals(run.state).items()
        }
        shares = {} if run.outbreak else measures.living_shares(problem.next_generation, run.state)
        found |= {"infected_share_latest": shares["infected_share"]} if shares else {}
        return Outcome({"R0_latest": values["R0"], **found}, run)
