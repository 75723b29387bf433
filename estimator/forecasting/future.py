"""A fitted problem carried on past its data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import sympy as sp

from estimator.arrays import Floats
from estimator.forecasting.scenarios import Action
from estimator.messages import InputError
from estimator.model import Parameter
from estimator.model.expressions import FROZEN_TIME, symbol
from estimator.problem.building import Extension, assemble
from estimator.problem.defaults import usual_signal
from estimator.problem.definitions import amended_name
from estimator.problem.fitfile import Observe
from estimator.problem.noise import Noise
from estimator.problem.observed import Observed
from estimator.problem.problem import Problem
from estimator.problem.quantities import Quantities
from estimator.problem.varying import Variation, Walk
from estimator.series.durations import DAYS, ONE_DAY, Duration
from estimator.series.table import Table

MAX_HORIZON = 1000
# Future steps are Student-t, since with normal ones the bands were too narrow on the tuning data.
STEP_FREEDOM = 4
LOWEST_DAMPED = 0.5  # so that transmission is never assumed to more than double
DRIFT = "future transmission"
INFECTIONS, DEATHS = "all infections", "all deaths"


@dataclass(frozen=True)
class Outlook:
    """What is assumed of future transmission.

    `drift` is the scale of its change in four weeks, for a fit that has no walk to learn that from.
    `half_life_days` is how soon growth, or a walk's decline, halves as people react; 0 for never.
    """

    drift: float = 0.15
    half_life_days: float = 14.0

    def __post_init__(self) -> None:
        for flag, value in (("--drift", self.drift), ("--half-life", self.half_life_days)):
            if not 0 <= value < np.inf:
                raise InputError(flag, f"{value} is negative or not finite. Give 0 to turn it off, or more.")


def future_periods(table: Table, horizon: int) -> Table:
    """The next periods, as long as the last one was, or calendar months if it was such."""
    if not 1 <= horizon <= MAX_HORIZON:
        raise InputError("--horizon", f"{horizon} is not a number of periods. Give 1 to {MAX_HORIZON}.")
    steps, (opens, closes) = np.arange(horizon + 1), table.edges
    if table.dated:
        first, after = table.start[-1], table.end[-1] + ONE_DAY
        months = (after.astype("datetime64[M]") - first.astype("datetime64[M]")).astype(int)
        calendar = months and all(day == day.astype("datetime64[M]") for day in (first, after))
        period = Duration(months, "month") if calendar else Duration(closes[-1] - opens[-1], "day")
        edges = period.after(np.array(after), steps)
        start, end = edges[:-1], edges[1:] - ONE_DAY
    else:
        edges = np.round(closes[-1] + (closes[-1] - opens[-1]) * steps, 12)
        start, end = edges[:-1], edges[1:]
    return replace(
        table.take(np.full(horizon, -1)), start=start, end=end, values=pd.DataFrame(index=range(horizon))
    )


class Future:
    def __init__(self, fitted: Problem, horizon: int, outlook: Outlook, *, totals: bool = False) -> None:
        """With `totals`, all infections and deaths are counted too, reported or not."""
        if fitted.dynamics is None:
            raise InputError(
                fitted.fit.place, "a fit to an equilibrium has no course in time to carry on. Fit a series."
            )
        self.fitted, self.outlook, self.rows = fitted, outlook, future_periods(fitted.data.table, horizon)
        timeline, generation = fitted.timeline, fitted.next_generation
        self.edges = np.r_[timeline.opening(self.rows.start[:1]), timeline.closing(self.rows.end)]
        self.names = [one.observed.name for one in fitted.series if one.observed.kind != "equilibrium"]
        self.rates = generation.scaling_rates()
        reached = fitted.definitions.reach(self.rates)
        self.has_walk = any(walk.owner in reached for walk in fitted.schedule.drivers.walks.values())
        self.observed = [self._carried_on(one.observed) for one in fitted.series]
        counted = {
            INFECTIONS: " + ".join(flow.name for flow in generation.infections),
            DEATHS: usual_signal(fitted.fit.model, "deaths"),
        }
        for name, flows in counted.items() if totals else ():
            if flows and name not in self.names:
                settings = Observe(incidence=flows, noise="poisson")
                self.observed.append(
                    Observed(
                        name, "incidence", settings, Noise("poisson"), self.rows, np.ones(horizon), None, ""
                    )
                )

    def _carried_on(self, observed: Observed) -> Observed:
        last = None if observed.denominator is None else np.full(len(self.rows), observed.denominator[-1])
        return replace(observed, rows=self.rows, y=np.ones(len(self.rows)), denominator=last)

    @property
    def assumed(self) -> dict[str, float | bool]:
        drift = 0.0 if self.has_walk or not self.rates else self.outlook.drift
        return {
            "walk": self.has_walk,
            "drift": drift,
            "half_life_days": self.outlook.half_life_days * bool(self.rates),
        }

    def problem(self, actions: Sequence[Action] = ()) -> Problem:
        transfers = tuple((action.time, *move) for action in actions for move in action.moves)
        extension = Extension(self.edges[1:], partial(self._amend, actions), transfers)
        data = replace(self.fitted.data, series=tuple(self.observed))
        return replace(assemble(self.fitted.fit, data, extension), tolerance=self.fitted.tolerance)

    def _amend(self, actions: Sequence[Action], variation: Variation) -> None:
        """The equations see the amended values.

        What is tied to a parameter, as beta is to gamma by R0, does not follow.
        """
        definitions, drivers, model = variation.definitions, variation.drivers, self.fitted.fit.model
        drivers.walks[DRIFT] = Walk(DRIFT, self.edges, 28 / DAYS[variation.timeline.unit], 0)
        drivers.breaks[DRIFT] = self.edges
        definitions.add(Parameter(f"step[{DRIFT}]"), 1, "")
        amended = {name: symbol(name) for name in self.rates}
        for number, action in enumerate(actions):
            after = drivers.add_signal(
                f"after action {number}", np.array([action.time]), np.array([0.0, 1.0])
            )
            changes = [
                *((name, value, False) for name, value in action.set.items()),
                *((name, value, True) for name, value in action.scale.items()),
            ]
            # R0 comes last, so that it is the value that results from the other changes.
            for name, value, scaled in sorted(changes, key=lambda change: change[0] not in model.parameters):
                if name not in model.parameters and not self.rates:
                    raise InputError(
                        action.place, f"{model.name} has no rate that scales transmission. Name a parameter."
                    )
                for own in [name] if name in model.parameters else self.rates:
                    now = amended.get(own, symbol(own))
                    new = now * sp.Float(value) if scaled else self._set(name, own, value, action)
                    new = new if scaled else new.xreplace({symbol(key): e for key, e in amended.items()})
                    amended[own] = (1 - after) * now + after * new
        for name, expression in amended.items():
            factor = symbol(DRIFT) if name in self.rates else 1
            definitions.tie(
                replace(model.parameters[name], name=amended_name(name)), expression * factor, "the scenario"
            )

    def _set(self, name: str, rate: str, value: float, action: Action) -> sp.Expr:
        if name == rate:
            return sp.Float(value)
        solved = self.fitted.next_generation.solved_for(rate)
        if not isinstance(solved, sp.Expr) or len(self.rates) > 1:
            raise InputError(
                action.place,
                f"R0 has no formula in this model, so it cannot be set. Set {rate}, or scale R0.",
            )
        return solved.xreplace({symbol("R0"): sp.Float(value), FROZEN_TIME: sp.Float(action.time)})

    def points(self, problem: Problem, fitted: Floats, random: np.random.Generator | None) -> Floats:
        """`fitted` points with the steps that each walk has yet to take; with no generator, none."""
        unknowns, draws = problem.unknowns, len(fitted)
        points = np.zeros((draws, problem.dimension))
        points[:, [unknowns.labels.index(label) for label in self.fitted.unknowns.labels]] = fitted
        if random is None:
            return points
        scales = problem.values(points, [block.scale for block in unknowns.blocks])
        for walk in problem.schedule.drivers.walks.values():
            scale = self.assumed["drift"] if walk.owner == DRIFT else scales[f"step[{walk.owner}]"]
            steps = random.standard_t(STEP_FREEDOM, (len(self.rows), draws)) * scale
            if walk.owner == DRIFT:
                steps += self._damping(fitted) / np.sqrt(np.diff(walk.knots) / walk.spacing)[:, None]
            points[:, unknowns.columns[walk.steps_name]][:, walk.fitted :] = steps.T
        return points

    def _damping(self, fitted: Floats) -> Floats:
        """Changes in log transmission (periods, draws) that draw the effective R towards 1.

        Only a walk draws it upwards: where constant rates fit, a decline is owed to immunity, and lasts.
        """
        if not self.assumed["half_life_days"]:
            return np.zeros((len(self.rows), 1))
        days = (self.edges - self.edges[0]) * DAYS[self.fitted.timeline.unit]
        effective = Quantities(self.fitted).course(fitted, last=True)["R_effective"][-1]
        excess = np.log(np.fmax(effective, LOWEST_DAMPED if self.has_walk else 1))
        return np.outer(np.diff(0.5 ** (days / self.outlook.half_life_days)), excess)
