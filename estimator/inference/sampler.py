"""Four independent ensembles, run until they agree and have enough draws."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from estimator.arrays import Floats, Mask
from estimator.inference.bow import Bow, Unbowed
from estimator.inference.diagnostics import MAX_R_HAT, Mixing, measure_mixing
from estimator.inference.ensemble import Ensemble, Round, advance, start_ensemble
from estimator.inference.importance import Pool, adapt_by_importance, mended
from estimator.inference.metering import Metered
from estimator.inference.scores import InScores, NormalScores
from estimator.inference.stopwatch import Progress
from estimator.inference.taper import Funnel
from estimator.inference.target import Mode, Target
from estimator.solver.kernels import LANES
from estimator.solver.threads import map_on_cores, worth_sharing

ENSEMBLES = 4
DRAWS_PER_ESS = 3  # how many draws are stored for each effective one that is asked for
MIN_STEPS = 24  # stored for each walker, so that its autocorrelation can be measured
MAX_DIVERGENT_SHARE = 0.01
# Steps that diverge even when tuned to this have met a wall, and shorter ones will too.
MOST_ACCEPTANCE = 0.99
MOST_BRANCHES = 4
MOST_ROUNDS_LOOKING = 9  # after these, R-hat and the ESS alone decide
LEAST_ACCEPTANCE = 0.1  # below this, the walkers take over the warm-up from importance sampling
USUAL_COST = 15  # evaluations for each effective draw, for the progress shown before any round is planned
HAMILTONIAN_WARM_UP = (5, 8, 14, 22, 14)


@dataclass(frozen=True)
class Goal:
    ess: int
    max_evaluations: int
    hamiltonian: bool
    seed: tuple[int, ...]
    funnels: tuple[Funnel, ...] = ()
    bow: Bow | None = None
    scores: NormalScores | None = None  # sample in these, after warming up by importance sampling


@dataclass(frozen=True)
class Run:
    """All that is needed to carry on. `plans` are the rounds still to come before the next check."""

    ensembles: tuple[Ensemble, ...]
    plans: tuple[Round, ...]
    rounds: int = 0
    evaluations: int = 0
    last: Round = field(default_factory=lambda: Round(0))


@dataclass(frozen=True)
class Samples:
    points: Floats  # (ensembles, walkers * steps, dimension)
    log_density: Floats
    energy: Floats  # minus the log density, plus the kinetic energy of a Hamiltonian move
    diverging: Mask  # whether a step diverged since the walker's last stored draw
    walkers: int
    hamiltonian: bool
    tally: Counter[str]  # of the work behind these draws, without warm-up
    evaluations: int  # with warm-up
    shortfall: str | None = None  # why they have not converged


# Further quantities to hold to the goal, from points (draws, dimension).
Monitor = Callable[[Floats], Mapping[str, Floats]]
Observer = Callable[[Run], None]  # called after each round


def sample(
    target: Target,
    modes: tuple[Mode, ...],
    goal: Goal,
    labels: list[str],
    monitor: Monitor | None = None,
    observer: Observer | None = None,
    resumed: Run | None = None,
    progress: Progress | None = None,
) -> Samples:
    target = meter = Metered(target, progress, USUAL_COST * goal.ess)
    if goal.bow:
        target = Unbowed(target, goal.bow)
        modes = tuple(replace(mode, point=goal.bow.straighten(mode.point[None])[0]) for mode in modes)
    if goal.scores:
        target, modes = InScores(target, goal.scores), tuple(map(goal.scores.mode, modes))
    run = resumed or _start(target, modes, goal)
    shared = worth_sharing(partial(target.log_density, run.ensembles[0].chain[-1]))
    while True:
        while run.plans:
            meter.expect(_still_to_do(run))
            run = _advance(run, target, goal, shared)
            if observer:
                observer(run)
            if run.evaluations >= goal.max_evaluations and run.plans:
                return replace(_collect(run, goal), shortfall=f"{_cap(goal)} during warm-up")
        samples = _collect(run, goal)
        name, worst = _worst(samples, dict(zip(labels, np.moveaxis(samples.points, 2, 0), strict=True)), goal)
        if _worth_mending(run, worst, goal):
            plan = replace(run.last, keep=_stored_steps(goal, samples.walkers), adapt=True)
            run = replace(run, ensembles=mended(run.ensembles), plans=(plan,))
            continue
        if worst.meets(goal.ess) and _worth_another_look(run, goal):
            run = replace(run, plans=_adapt_again(run, samples, goal))
            continue
        if monitor and worst.meets(goal.ess):
            further = monitor(samples.points.reshape(-1, len(labels)))
            name, worst = _worst(samples, {k: v.reshape(ENSEMBLES, -1) for k, v in further.items()}, goal)
        if worst.meets(goal.ess) and not _divergent(samples.tally):
            return samples
        if _divergent(samples.tally) and run.last.acceptance > MOST_ACCEPTANCE:
            return replace(samples, shortfall=f"{_diverged(samples.tally)}, however short they were made")
        if run.evaluations >= goal.max_evaluations:
            reason = (
                f"{name} has R-hat {worst.r_hat:.3f} (the goal is {MAX_R_HAT}) and ESS "
                f"{worst.ess:.0f} ({goal.ess})"
            )
            if worst.meets(goal.ess):
                reason = _diverged(samples.tally)
            return replace(samples, shortfall=f"{_cap(goal)}, and {reason}")
        run = replace(run, plans=_next_plans(run, samples, worst, goal))


def _still_to_do(run: Run) -> float:
    """The evaluations that the planned rounds will take."""
    first = run.ensembles[0]
    each = np.ceil(first.length / first.step) if first.hamiltonian else 1
    return (
        ENSEMBLES
        * first.chain.shape[1]
        * each
        * sum(p.keep * p.thin * p.offers * p.branches for p in run.plans)
    )


def _worth_mending(run: Run, worst: Mixing, goal: Goal) -> bool:
    """Whether walkers that share a proposal have stuck so badly that starting over is quicker."""
    first = run.ensembles[0].mixture
    shared = all(np.array_equal(ensemble.mixture.means, first.means) for ensemble in run.ensembles)
    room = run.rounds < MOST_ROUNDS_LOOKING and run.evaluations < goal.max_evaluations
    stuck = any(ensemble.has_found_more for ensemble in run.ensembles)
    return shared and room and stuck and worst.ess < goal.ess / (1.5 if run.last.adapt else 1.2)


def _worth_another_look(run: Run, goal: Goal) -> bool:
    room = run.rounds < MOST_ROUNDS_LOOKING and run.evaluations < goal.max_evaluations / 10
    return room and any(ensemble.has_found_more for ensemble in run.ensembles)


def _diverged(tally: Counter[str]) -> str:
    return f"{tally['divergences'] / tally['transitions']:.1%} of the Hamiltonian steps diverged"


def _cap(goal: Goal) -> str:
    return f"the cap of {goal.max_evaluations:,} evaluations was reached"


def _stored_steps(goal: Goal, walkers: int) -> int:
    return max(MIN_STEPS, 2 * -(-DRAWS_PER_ESS * goal.ess // (2 * ENSEMBLES * walkers)))


def _start(target: Target, modes: tuple[Mode, ...], goal: Goal) -> Run:
    dimension = len(modes[0].point)
    walkers = 2 * LANES if goal.hamiltonian else LANES * max(4, -(-3 * dimension // LANES))
    # The mixture move crosses between modes. The Hamiltonian move cannot, so each ensemble takes one
    # of those with weight, and R-hat shows whether they differ.
    weighty = sorted(modes, key=lambda mode: -mode.log_mass)
    weighty = [mode for mode in weighty if mode.log_mass > weighty[0].log_mass - 4]

    def start(index: int) -> Ensemble:
        own = (weighty[index % len(weighty)],) if goal.hamiltonian else modes
        random = np.random.default_rng([*goal.seed, index])
        return replace(start_ensemble(target, own, walkers, goal.hamiltonian, random), funnels=goal.funnels)

    keep, spent = _stored_steps(goal, walkers), 0
    if goal.scores:
        random = np.random.default_rng([*goal.seed, ENSEMBLES])
        pool = adapt_by_importance(target, modes, random)
        if pool.acceptance > LEAST_ACCEPTANCE:
            return _from_pool(pool, goal, walkers, random)
        spent = len(pool.points)
    if goal.hamiltonian:
        plans = (*(Round(steps, tune=True) for steps in HAMILTONIAN_WARM_UP), Round(keep))
    else:
        plans = (
            Round(10),
            Round(12 + dimension),
            Round(12 + 2 * dimension),
            Round(16 + 4 * dimension),
            Round(keep, thin=2 + dimension // 6),
        )
    return Run(tuple(map(start, range(ENSEMBLES))), plans, evaluations=spent)


def _from_pool(pool: Pool, goal: Goal, walkers: int, random: np.random.Generator) -> Run:
    """The walkers start as draws from the posterior, so their first round is kept."""
    if (
        DRAWS_PER_ESS * goal.ess <= ENSEMBLES * MIN_STEPS * walkers // 2
        and walkers >= 4 * pool.points.shape[1]
    ):
        walkers //= 2
    keep = _stored_steps(goal, walkers)
    offers = max(round(DRAWS_PER_ESS * goal.ess / (ENSEMBLES * walkers * keep) / pool.acceptance), 1)
    plan = Round(keep, offers=offers, differential=0.05)
    return Run(
        tuple(pool.ensemble(walkers, random) for _ in range(ENSEMBLES)), (plan,), evaluations=len(pool.points)
    )


def _advance(run: Run, target: Target, goal: Goal, shared: bool) -> Run:
    plan = run.plans[0]

    def one(index: int) -> Ensemble:
        random = np.random.default_rng([*goal.seed, index, run.rounds + 1])
        return advance(run.ensembles[index], target, plan, random)

    ensembles = tuple(map_on_cores(one, range(ENSEMBLES)) if shared else map(one, range(ENSEMBLES)))
    before = 0 if plan.adapt else sum(ensemble.tally["evaluations"] for ensemble in run.ensembles)
    spent = sum(ensemble.tally["evaluations"] for ensemble in ensembles) - before
    return Run(ensembles, _revised(run, ensembles, goal), run.rounds + 1, run.evaluations + spent, plan)


def _revised(run: Run, ensembles: tuple[Ensemble, ...], goal: Goal) -> tuple[Round, ...]:
    """The rounds to come, in the light of the one that has just led from `run` to `ensembles`."""
    done, plans = run.plans[0], run.plans[1:]
    if done.tune and not plans[0].tune and done.acceptance < 0.9 and _divergent(_tally(ensembles)):
        return _more_careful(done, plans[0].keep)  # now, and not after a whole round that would be discarded
    if run.rounds and plans and all(ensemble.well_matched for ensemble in ensembles):
        # Such walkers forget within a few steps, and a step of many costs little more than a step of few.
        branches = min(plans[-1].keep // MIN_STEPS, MOST_BRANCHES)
        keep = _stored_steps(goal, branches * ensembles[0].chain.shape[1])
        return (Round(keep, offers=plans[-1].thin, differential=0.05, branches=branches),)
    return plans


def _tally(ensembles: tuple[Ensemble, ...]) -> Counter[str]:
    return sum((ensemble.tally for ensemble in ensembles), Counter())


def _divergent(tally: Counter[str]) -> bool:
    return tally["divergences"] > MAX_DIVERGENT_SHARE * tally["transitions"]


def _more_careful(last: Round, keep: int) -> tuple[Round, ...]:
    acceptance = 1 - (1 - last.acceptance) / 2.5
    return Round(12, tune=True, acceptance=acceptance), Round(keep, acceptance=acceptance)


def _collect(run: Run, goal: Goal) -> Samples:
    steps, walkers, dimension = run.ensembles[0].chain.shape
    stored = min(steps, _stored_steps(goal, walkers))
    kept = (np.arange(1, stored + 1) * steps) // stored - 1
    points = np.array([e.chain[kept].swapaxes(0, 1).reshape(-1, dimension) for e in run.ensembles])
    if goal.bow:
        points = np.array([goal.bow.bend(own) for own in points])
    log_density = np.array([e.log_prob[kept].T.ravel() for e in run.ensembles])
    if goal.scores:
        log_density -= np.array([goal.scores.log_volume(own) for own in points])
        points = np.array([goal.scores.bend(own) for own in points])
    energy, diverging = -log_density, np.zeros(log_density.shape, dtype=bool)
    for index, ensemble in enumerate(run.ensembles if goal.hamiltonian else ()):
        kinetic, divergences = ensemble.motion.swapaxes(0, 1)
        energy[index] += kinetic[kept].T.ravel()
        diverging[index] = np.diff(divergences.cumsum(axis=0)[kept], axis=0, prepend=0).T.ravel() > 0
    return Samples(
        points,
        log_density,
        energy,
        diverging,
        walkers,
        goal.hamiltonian,
        _tally(run.ensembles),
        run.evaluations,
    )


def _worst(samples: Samples, quantities: Mapping[str, Floats], goal: Goal) -> tuple[str, Mixing]:
    """The quantity furthest from the goal."""
    found = {name: measure_mixing(draws, samples.walkers) for name, draws in quantities.items()}
    known = {name: mixing for name, mixing in found.items() if np.isfinite(mixing.ess)}
    if not known:
        return "every quantity", Mixing(np.inf, 0.0, 0.0)
    name = max(known, key=lambda n: max(goal.ess / known[n].ess, (known[n].r_hat - 1) / (MAX_R_HAT - 1)))
    return name, known[name]


def _next_plans(run: Run, samples: Samples, worst: Mixing, goal: Goal) -> tuple[Round, ...]:
    """Carry on where a little more will do. Otherwise adapt again to what has been seen, and start over."""
    last, steps = run.last, len(run.ensembles[0].chain)
    keep = _stored_steps(goal, samples.walkers)
    need = max(goal.ess / max(worst.ess, 1.0), (worst.r_hat - 1) / (MAX_R_HAT - 1), 1.0)
    per_step = samples.tally["evaluations"] / (steps * last.thin)
    affordable = (goal.max_evaluations - run.evaluations) / max(per_step, 1) + 1
    divergent = _divergent(samples.tally)
    # Hamiltonian draws cost too much to discard lightly.
    near, longest = (5, 12 * keep) if goal.hamiltonian else (3, 6 * keep)
    if not divergent and ((need < near and steps < longest) or affordable < 2 * steps * last.thin):
        more = min(steps * max(1.15 * min(need, 2.5) - 1, 0.4), affordable / last.thin + 1)
        return (replace(last, keep=int(more), adapt=False),)
    if not goal.hamiltonian:
        return _adapt_again(run, samples, goal, affordable)
    if divergent:
        return _more_careful(last, keep)
    thin = max(int(min(1.5 * steps * last.thin, affordable) / keep), 1)
    return Round(12, tune=True, acceptance=last.acceptance), Round(keep, thin, acceptance=last.acceptance)


def _adapt_again(run: Run, samples: Samples, goal: Goal, affordable: float = np.inf) -> tuple[Round, ...]:
    """The mixture, for a round twice as long as the last."""
    keep = 4 * _stored_steps(goal, samples.walkers)
    wanted = min(2 * len(run.ensembles[0].chain) * run.last.thin, affordable)
    return (Round(keep, max(round(wanted / keep), 1)),)
