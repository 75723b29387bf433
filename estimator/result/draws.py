"""Everything that follows from the posterior's points, as arrays."""

from dataclasses import dataclass

import numpy as np

from estimator.arrays import Floats
from estimator.inference.posterior import Posterior
from estimator.problem.problem import Problem
from estimator.problem.quantities import Outcome
from estimator.solver.threads import map_on_cores

LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
PRIOR_DRAWS = 1000
CHUNK_VALUES = 300_000


@dataclass(frozen=True)
class SeriesDraws:
    """Arrays are (observations, draws), in single precision to halve their size."""

    expected: Floats
    predicted: Floats
    log_likelihood: Floats


@dataclass(frozen=True)
class Draws:
    quantities: dict[str, Floats]
    series: dict[str, SeriesDraws]
    course: dict[str, Floats]  # (times, draws): R over time, and the values that vary
    compartments: dict[str, Floats]  # (levels, times)
    lowest_share: float  # the lowest that any compartment falls, as a share of the population
    latest: Outcome | None
    prior: dict[str, Floats]
    prior_series: dict[str, SeriesDraws]


def _chunks(points: Floats, rows: int) -> list[Floats]:
    size = max(CHUNK_VALUES // max(rows, 1), 256)
    return [points[first : first + size] for first in range(0, len(points), size)]


def draw_series(problem: Problem, points: Floats, seed: tuple[int, ...]) -> dict[str, SeriesDraws]:
    terms = problem.likelihood
    names = [name for term in terms.values() for name in (term.mean, term.scale)]

    def one(numbered: tuple[int, Floats]) -> list[Floats]:
        values, random = problem.values(numbered[1], names), np.random.default_rng([*seed, numbered[0]])
        found = []
        for term in terms.values():
            mean, scale = term.arguments(values)
            with np.errstate(all="ignore"):
                parts = [mean, term.noise.draw(random, mean, scale), term.log_density(values)]
                found.append(np.array(parts, dtype=np.float32))
        return found

    parts = map_on_cores(one, list(enumerate(_chunks(points, sum(len(term.y) for term in terms.values())))))
    return {
        name: SeriesDraws(*np.concatenate([part[i] for part in parts], axis=2))
        for i, name in enumerate(terms)
    }


def make_draws(posterior: Posterior, seed: tuple[int, ...]) -> Draws:
    problem, points = posterior.problem, posterior.points
    quantities, course, compartments, lowest, latest = dict(posterior.outcome.quantities), {}, {}, 0.0, None
    if problem.dynamics:

        def single(chunk: Floats) -> dict[str, Floats]:
            return {
                name: path.astype(np.float32) for name, path in posterior.quantities.course(chunk).items()
            }

        parts = map_on_cores(single, _chunks(points, len(problem.grid)))
        course = {name: np.concatenate([part.pop(name) for part in parts], axis=1) for name in list(parts[0])}
        if problem.varies:
            latest = posterior.quantities.latest(points, course)
            quantities |= latest.quantities
        quantities["R_effective_latest"] = course["R_effective"][-1].astype(float)
        paths = {name: course.pop(name) for name in problem.fit.model.compartments}
        lowest = float(min(np.nanmin(path) for path in paths.values()) / np.nanmax(sum(paths.values())))
        compartments = {name: bands(path) for name, path in paths.items()}
        if not problem.varies:
            del course["R0"]
    prior_points = problem.draw_prior(np.random.default_rng([*seed, 4]), PRIOR_DRAWS)
    prior = dict(posterior.quantities.outcome(prior_points).quantities)
    if problem.dynamics:
        prior_course = posterior.quantities.course(prior_points)
        prior["R_effective_latest"] = prior_course["R_effective"][-1]
        prior |= posterior.quantities.latest(prior_points, prior_course).quantities if problem.varies else {}
    defined = {name: draws for name, draws in quantities.items() if name == "R0" or np.isfinite(draws).any()}
    return Draws(
        defined,
        draw_series(problem, points, (*seed, 5)),
        course,
        compartments,
        lowest,
        latest,
        {name: prior[name] for name in defined},
        draw_series(problem, prior_points, (*seed, 6)),
    )


def bands(draws: Floats, levels: tuple[float, ...] = LEVELS) -> Floats:
    """Quantiles (levels, ...) over the last axis, ignoring NaN. Each is one of the draws."""
    ordered, counts = np.sort(draws, axis=-1), np.isfinite(draws).sum(axis=-1, keepdims=True)
    picks = np.maximum(np.ceil(counts * np.array(levels)).astype(int) - 1, 0)
    return np.moveaxis(np.take_along_axis(ordered, picks, axis=-1), -1, 0).astype(float)
