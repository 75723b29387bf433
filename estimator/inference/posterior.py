"""Fitting a problem: least squares, then sampling."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from estimator.arrays import Floats
from estimator.inference.bow import trace_bow
from estimator.inference.least_squares import LeastSquares, fit_least_squares
from estimator.inference.sampler import Goal, Run, Samples, sample
from estimator.inference.scores import NormalScores
from estimator.inference.scouting import Unreached, find_unreached
from estimator.inference.stopwatch import Stopwatch
from estimator.inference.taper import Funnel
from estimator.inference.target import Mode
from estimator.problem.dynamics import STATUS, Dynamics
from estimator.problem.information import local_shape
from estimator.problem.innovations import residuals_of
from estimator.problem.problem import Problem
from estimator.problem.quantities import Outcome, Quantities

# Past this many unknowns, proposals that ignore the gradient stop being accepted.
MOST_WITHOUT_GRADIENTS = 12
# An endemic series has no thin ridge from exponential growth, so those proposals last longer. It does
# resonate with the seasons in places, where Hamiltonian steps diverge.
MOST_IF_ENDEMIC = 24
# The sampler takes the first of these at which a hundredfold tighter one moves the log density by less
# than ACCURACY.
TOLERANCES = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10)
ACCURACY = 0.002
# The filter is itself an approximation, so there an error that is the same at all points is let be, and
# the rest may have this sd. Weights that vary so little shift a mean by at most that many sd.
FILTER_ACCURACY = 0.1
# Where scouts find this share of the posterior unreached, the sampler starts again from there too, and has
# not converged if they still do. Where it cannot start again, the limit is the tail of a 95% interval.
WORTH_REACHING, MOST_UNREACHED, MOST_RESTARTS = 0.01, 0.025, 2
PRIOR_SCOUTS, SCREENED = 8, 64


@dataclass(frozen=True)
class Posterior:
    problem: Problem
    least_squares: LeastSquares
    samples: Samples
    quantities: Quantities
    tolerance: float  # of the solver while sampling
    unreached: float = 0.0  # the share of the posterior that scouts found beyond the draws

    @cached_property
    def outcome(self) -> Outcome:
        return self.quantities.outcome(self.points)

    @property
    def points(self) -> Floats:
        return self.samples.points.reshape(-1, self.problem.dimension)


def fit_posterior(
    problem: Problem,
    seed: tuple[int, ...],
    watch: Stopwatch,
    resumed: Run | None = None,
    store: Callable[[Run], None] | None = None,
    *,
    monitored: bool = True,
) -> Posterior:
    """`store` is given the run after each round; given back as `resumed`, it leads to the same draws.

    Unless `monitored`, only the unknowns are held to the goal, and not what is derived from them.
    """
    settings = problem.fit.file.sampler
    with watch.stage("compile"):
        residuals_of(problem).jacobian(problem.draw_prior(np.random.default_rng(0), 1)[0], 1.0)
    with watch.stage("least_squares"):
        least_squares = fit_least_squares(problem, np.random.default_rng([*seed, 1]))
        best = least_squares.modes[0]
        sampled = _accurate_enough(problem, best, np.random.default_rng([*seed, 2]))
        problem = replace(problem, tolerance=min(problem.tolerance, sampled.tolerance))
    hamiltonian, quantities = _needs_gradients(problem, best), Quantities(problem)
    with watch.stage("compile"):
        if hamiltonian:
            problem.log_density_and_gradient(best.point[None])
        if monitored:
            quantities.outcome(best.point[None])
    with watch.stage("least_squares"):
        bow = trace_bow(sampled, best) if hamiltonian else None
    scores = _scores(problem, best) if problem.conditioned and not hamiltonian else None
    goal = Goal(
        settings.ess, settings.max_evaluations, hamiltonian, (*seed, 3), _funnels(problem), bow, scores
    )
    monitor = partial(_always_defined, quantities) if monitored else None
    with watch.stage("sampling"):
        observer = _Observer(store)
        samples = sample(
            sampled,
            least_squares.modes,
            goal,
            problem.unknowns.labels,
            monitor,
            observer,
            resumed,
            watch.progress,
        )
    watch.seconds |= {"warmup": observer.warm_up, "sampling": watch.seconds["sampling"] - observer.warm_up}
    with watch.stage("scouting"):
        modes, unreached = least_squares.modes, _scout(sampled, samples, (*seed, 12))
        # A Hamiltonian move would not cross from there to here, to weigh the two.
        for restart in range(MOST_RESTARTS * (not hamiltonian)):
            if unreached.share < WORTH_REACHING:
                break
            spent, modes = samples.evaluations + unreached.evaluations, (*modes, *unreached.places)
            again = replace(goal, seed=(*seed, 13, restart), max_evaluations=goal.max_evaluations - spent)
            samples = sample(sampled, modes, again, problem.unknowns.labels, monitor, progress=watch.progress)
            samples = replace(samples, evaluations=samples.evaluations + spent)
            unreached = _scout(sampled, samples, (*seed, 14, restart), True)
    if unreached.share > (MOST_UNREACHED if hamiltonian else WORTH_REACHING):
        samples = replace(samples, shortfall=_missed(problem, samples, unreached))
    return Posterior(problem, least_squares, samples, quantities, sampled.tolerance, unreached.share)


def _scout(problem: Problem, samples: Samples, seed: tuple[int, ...], closely: bool = False) -> Unreached:
    if samples.shortfall:
        return Unreached(0.0, (), 0)
    random, count = np.random.default_rng(seed), len(problem.unknowns.priors)
    starts = problem.draw_prior(random, SCREENED)
    starts[:, count:] = 0.0
    starts = starts[np.argsort(-problem.log_density(starts))[:PRIOR_SCOUTS]]
    # A walk's step size would climb to zero, where there is no probability.
    sizes = problem.definitions.reach(block.scale for block in problem.unknowns.blocks)
    free = np.array([label not in sizes for label in problem.unknowns.labels])
    draws, shape = samples.points.reshape(-1, problem.dimension), partial(local_shape, problem)
    return find_unreached(
        problem, shape, draws, samples.log_density.ravel(), starts, np.arange(count), free, random, closely
    )


def _missed(problem: Problem, samples: Samples, unreached: Unreached) -> str:
    draws, point = samples.points.reshape(-1, problem.dimension), unreached.places[0].point
    column = int(
        (np.abs(point - draws.mean(axis=0)) / draws.std(axis=0))[
            : len(problem.unknowns.priors) or None
        ].argmax()
    )
    return (
        f"about {unreached.share:.0%} of the probability lies where no walker went, around "
        f"{problem.unknowns.labels[column]} = {problem.unknowns.to_values(point)[column]:.3g}"
    )


class _Observer:
    """Stores the run after each round, and times the rounds that were discarded."""

    def __init__(self, store: Callable[[Run], None] | None) -> None:
        self.store, self.warm_up = store, 0.0
        self._first = self._latest = time.perf_counter()

    def __call__(self, run: Run) -> None:
        if run.last.adapt:
            self.warm_up = self._latest - self._first
        self._latest = time.perf_counter()
        if self.store:
            self.store(run)


def _always_defined(quantities: Quantities, points: Floats) -> dict[str, Floats]:
    found = quantities.outcome(points).quantities
    return {name: draws for name, draws in found.items() if np.isfinite(draws).all()}


def _needs_gradients(problem: Problem, best: Mode) -> bool:
    file = problem.fit.file
    if file.sampler.move != "auto":
        return file.sampler.move == "hamiltonian"
    if problem.conditioned:  # a gradient costs an evaluation for each unknown, and only a walk has a funnel
        return problem.dimension > MOST_WITHOUT_GRADIENTS and bool(problem.schedule.drivers.walks)
    solved = isinstance(problem.dynamics, Dynamics)
    stiff = solved and problem.evaluate(best.point[None], (STATUS,))[STATUS].any()
    most = MOST_WITHOUT_GRADIENTS if file.start == "initial" else MOST_IF_ENDEMIC
    return problem.dimension > most and not stiff


def _scores(problem: Problem, best: Mode) -> NormalScores:
    """An endemic start has a wall at R0 = 1, near which the ridge of equal incidence turns sharply."""
    values = dict(zip(problem.unknowns.labels, problem.unknowns.to_values(best.point), strict=True))
    walled = [
        name
        for name in ("R0", "start[R0]")
        if problem.fit.file.start != "initial" and values.get(name, 0) > 1
    ]
    return NormalScores.of(problem.unknowns.priors, dict.fromkeys(walled, 1.0))


def _funnels(problem: Problem) -> tuple[Funnel, ...]:
    """Each block of effects whose scale is an unknown with its log as its coordinate."""
    found, labels = [], problem.unknowns.labels
    for block in problem.unknowns.blocks:
        prior = problem.unknowns.priors.get(block.scale)
        if prior and (prior.low, prior.high) == (0, np.inf):
            first = labels.index(f"{block.name}[0]")
            found.append((labels.index(block.scale), first, first + block.size))
    return tuple(found)


def _accurate_enough(problem: Problem, best: Mode, random: np.random.Generator) -> Problem:
    """The problem with the loosest solver tolerance whose error does not matter near the mode."""
    nearby = random.multivariate_normal(best.point, best.covariance / 4, 15, method="cholesky")
    likely = problem.log_density(nearby) > best.log_density - 5 * problem.dimension
    points = np.r_[best.point[None], nearby[likely]]
    for tolerance in TOLERANCES:
        loose, tight = (replace(problem, tolerance=value) for value in (tolerance, tolerance / 100))
        with np.errstate(invalid="ignore"):
            errors = loose.log_density(points) - tight.log_density(points)
            if not (
                errors.std() > FILTER_ACCURACY if problem.conditioned else (np.abs(errors) > ACCURACY).any()
            ):
                break
    return loose
