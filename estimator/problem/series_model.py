"""What the model expects of each series: its signal, then reporting, weekday and denominator."""

import math
from dataclasses import dataclass

import numpy as np
import sympy as sp
from scipy import sparse

from estimator.arrays import Floats
from estimator.messages import InputError
from estimator.model import Model, Parameter
from estimator.model.expressions import names_in, parse_expression, require_known, symbol
from estimator.model.loading import find_flows
from estimator.problem.dynamics import path_name
from estimator.problem.graph import Graph, Linear
from estimator.problem.observed import Observed
from estimator.problem.schedule import Schedule
from estimator.problem.timeline import Timeline
from estimator.problem.unknowns import Block
from estimator.problem.varying import Variation
from estimator.series.durations import match_duration

DEFAULT_SCALES = {"negative_binomial": "exponential(2)", "lognormal": "halfnormal(0.5)"}
# A delay is a passage through this many equal stages, which gives a gamma distribution of that shape.
DELAY_STAGES = 3
WEEKDAY_SD = 0.5


def equilibrium_name(compartment: str) -> str:
    return f"observed equilibrium of {compartment}"


def nearest(stops: Floats, times: Floats) -> np.ndarray:
    return np.searchsorted((stops[:-1] + stops[1:]) / 2, times)


def picks(stops: Floats, times: Floats) -> sparse.csr_array:
    """The matrix from values at the stops to those at `times`."""
    return _ones(np.arange(len(times)), nearest(stops, times), (len(times), len(stops)))


@dataclass(frozen=True)
class SeriesModel:
    observed: Observed
    signal: sp.Expr  # an expression of compartments, or for incidence the rate to add up
    opens: Floats  # each row's period in model time
    closes: Floats

    @classmethod
    def of(cls, observed: Observed, model: Model, variation: Variation) -> "SeriesModel":
        settings, timeline, place = observed.settings, variation.timeline, observed.place
        if observed.kind == "incidence":
            flows = dict.fromkeys(
                f for name in _flow_names(settings.incidence) for f in find_flows(model.flows, name, place)
            )
            signal = sp.Add(*(flow.rate for flow in flows))
        else:
            signal = parse_expression(getattr(settings, observed.kind), place, model.derived)
            known = [
                *model.compartments,
                *model.parameters,
                *(n for n in variation.definitions.ranges if "[" not in n),
            ]
            require_known(signal, [*known, "t"], f"a compartment or parameter of {model.name}", place)
            if not names_in(signal) & {*model.compartments}:
                raise InputError(
                    place,
                    f"{observed.kind} = {signal} uses no compartment. Name one, "
                    f"such as {model.infected[-1]}.",
                )
        series = cls(
            observed, signal, timeline.opening(observed.rows.start), timeline.closing(observed.rows.end)
        )
        series._check_times(timeline)
        series._define(variation)
        return series

    def part(self, role: str) -> str:
        return f"{role}[{self.observed.name}]"

    @property
    def mean_name(self) -> str:
        return f"mean of {self.observed.name}"

    @property
    def scale_name(self) -> str:
        return self.part(self.observed.noise.scale_name or "dispersion")

    @property
    def counter_name(self) -> str:
        return f"count of {self.observed.name}"

    @property
    def times(self) -> Floats:
        """Where the solver must stop."""
        return {"incidence": np.r_[self.opens, self.closes], "prevalence": self.closes}.get(
            self.observed.kind, np.empty(0)
        )

    @property
    def blocks(self) -> list[Block]:
        return [Block(self.part("weekday"), 7, "weekday sd")] if self.observed.settings.weekday else []

    def _check_times(self, timeline: Timeline) -> None:
        rows = self.observed.rows
        if self.times.size and self.times.min() < -1e-9:
            earliest = rows.start[0] if timeline.dated else f"{rows.start[0]:g}"
            raise InputError(
                rows.locate(0),
                f"the period of this row ({rows.label(0)}) begins before t = 0. Under [data], "
                f"set origin = {earliest}, "
                'or dated = "start" if a time begins its period, or leave early rows out with from.',
            )
        if self.observed.settings.weekday and not (timeline.dated and (rows.start == rows.end).mean() > 0.5):
            raise InputError(
                self.observed.place,
                "weekday = true needs daily rows with dates. Remove it, or remove aggregate.",
            )

    def _define(self, variation: Variation) -> None:
        settings, noise, place = self.observed.settings, self.observed.noise, self.observed.place
        definitions = variation.definitions
        scale = getattr(settings, noise.scale_name) if noise.scale_name else 0
        if scale is None and noise.family not in DEFAULT_SCALES:
            raise InputError(
                place,
                'normal noise needs sigma, in the units of the data. Add a number, or "between(1, 50)".',
            )
        source = DEFAULT_SCALES[noise.family] if scale is None else scale
        definitions.add(Parameter(self.scale_name), source, f"{place} {noise.scale_name}")
        if settings.reporting is not None:
            # Per unit of a denominator, the factor is no longer a share.
            high = math.inf if settings.denominator else 1.0
            variation.add(
                Parameter(self.part("reporting"), high=high), settings.reporting, f"{place} reporting"
            )
        if settings.scale is not None:
            variation.add(Parameter(self.part("scale")), settings.scale, f"{place} scale")
        if settings.delay:
            worded = (
                isinstance(settings.delay, str)
                and any(map(str.isdigit, settings.delay))
                and match_duration(settings.delay)
            )
            delay = variation.timeline.length(settings.delay, place) if worded else settings.delay
            definitions.add(Parameter(self.part("delay")), delay, f"{place} delay")
        for role in ("sigma", "reporting", "scale", "delay"):
            if definitions.fixed.get(self.part(role)) == 0:
                raise InputError(place, f"{role} = 0 leaves nothing to fit. Give a positive value.")

    def counted(self) -> tuple[dict[str, sp.Expr], sp.Expr]:
        """The rates of the stages of a delay, and the rate at which cases are counted."""
        stages, rate = {}, self.signal
        for index in range(DELAY_STAGES if self.observed.settings.delay else 0):
            name = f"stage {index + 1} of {self.observed.name}"
            leaving = DELAY_STAGES * symbol(name) / symbol(self.part("delay"))
            stages[name], rate = rate - leaving, leaving
        return stages, rate

    def add_to(self, schedule: Schedule, stops: Floats, compartments: tuple[str, ...]) -> None:
        observed, graph, label = self.observed, schedule.graph, f"rows of {self.observed.name}"
        rows, times = np.arange(len(observed.y)), self.closes
        used = [name for name in compartments if name in names_in(self.signal)]
        if observed.kind == "incidence":
            firsts, lasts = nearest(stops, self.opens) + 1, nearest(stops, self.closes) + 1
            columns = np.concatenate([np.arange(a, b) for a, b in zip(firsts, lasts, strict=True)])
            sums = _ones(np.repeat(rows, lasts - firsts), columns, (len(rows), len(stops)))
            graph.add(Linear(f"flow in {label}", sums, path_name(self.counter_name)))
            mean, times = symbol(f"flow in {label}"), (self.opens + self.closes) / 2
        elif observed.kind == "prevalence":
            for name in used:
                graph.add(Linear(f"{name} in {label}", picks(stops, self.closes), path_name(name)))
            mean = self.signal.xreplace({symbol(name): symbol(f"{name} in {label}") for name in used})
        else:
            graph.constants[f"each of {label}"] = np.ones((len(rows), 1))
            at_rest = self.signal.xreplace({symbol(name): symbol(equilibrium_name(name)) for name in used})
            mean, times = at_rest * symbol(f"each of {label}"), np.zeros(len(rows))
        for role in ("reporting", "scale"):
            if getattr(observed.settings, role) is not None:
                mean *= symbol(self.part(role))
        if observed.denominator is not None:
            graph.constants[f"denominator of {label}"] = observed.denominator[:, None]
            mean *= symbol(f"denominator of {label}")
        if observed.settings.weekday:
            mean *= self._weekday(graph, label)
        graph.define({self.mean_name: schedule.at(mean, times, label)})

    def _weekday(self, graph: Graph, label: str) -> sp.Expr:
        """Seven factors that average 1, so that a week's total is unchanged."""
        rows, raw = self.observed.rows, f"raw {self.part('weekday')}"
        weights = np.zeros((len(rows), 7))
        for weight, first, last in zip(weights, rows.start.astype(int), rows.end.astype(int), strict=True):
            weight += np.bincount((np.arange(first, last + 1) + 3) % 7, minlength=7) / (
                last + 1 - first
            )  # Monday is 0
        graph.constants["weekday sd"] = np.float64(WEEKDAY_SD)
        graph.define({raw: sp.exp(symbol(self.part("weekday")))})
        graph.add(Linear(f"weekday of {label}", weights, raw))
        graph.add(Linear(f"week of {label}", np.full_like(weights, 1 / 7), raw))
        return symbol(f"weekday of {label}") / symbol(f"week of {label}")


def _flow_names(given: list[str] | None) -> list[str]:
    return [name.strip() for text in given or () for name in text.split("+")]


def _ones(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)
