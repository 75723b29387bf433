"""One process of each tool that estimator races: the usual script, PINTS and NumPyro.

Each starts from the posterior's mode with its normal approximation, and is not charged for finding it.
`covariance` is the posterior's own, free to any that gains by it.
"""

import os
import time
from dataclasses import dataclass

import numpy as np
from problems import ABSOLUTE, TOLERANCE, Benchmark, scipy_density

WARM_UP_SECONDS = {"A": 0.5, "B": 10, "C": 30}
NUTS_BLOCK = 10  # draws in one compiled call


@dataclass(frozen=True)
class Nuts:
    warm_up: int = 100  # draws
    acceptance: float = 0.8
    adapt_metric: bool = False  # from the mode's covariance; otherwise it is given the posterior's own
    interpolate: bool = False  # between steps; on B and C that leaves the density too rough for NUTS


# The quickest that were found. Tsit5 in forward mode was as quick as Dopri5 or reverse mode, or quicker.
NUTS = {"A": Nuts(acceptance=0.65, interpolate=True), "B": Nuts(500, adapt_metric=True), "C": Nuts()}


@dataclass(frozen=True)
class Entry:
    draws: np.ndarray  # (chains, draws, dimension), after warm-up
    warming: float  # seconds
    sampling: float
    compiling: float = 0.0


def _for(seconds, step):
    """What `step` gives when called over and over, and the time that took."""
    found, start = [], time.perf_counter()
    while time.perf_counter() - start < seconds:
        found.append(step())
    return np.array(found), time.perf_counter() - start


def usual_script(name, seconds, seed, _covariance):
    """One emcee ensemble with differential evolution moves, which beat the default stretch move here."""
    import emcee

    benchmark, random = Benchmark.load(name), np.random.RandomState(seed)
    count = max(16, 2 * len(benchmark.mode) + 2)
    walkers = random.multivariate_normal(benchmark.mode, benchmark.covariance / 2, count)
    moves = [(emcee.moves.DEMove(), 0.9), (emcee.moves.StretchMove(), 0.1)]
    sampler = emcee.EnsembleSampler(*walkers.shape, scipy_density(benchmark), moves=moves)
    states = sampler.sample(
        emcee.State(walkers, random_state=random.get_state()), iterations=None, store=False
    )
    warming = _for(WARM_UP_SECONDS[name], lambda: next(states).coords)[1]
    chain, sampling = _for(seconds, lambda: next(states).coords.copy())
    return Entry(chain.swapaxes(0, 1), warming, sampling)


def pints_chain(name, seconds, seed, covariance):
    """Adaptive covariance. That collapses in C's 27 dimensions, so there the covariance is given."""
    import pints

    benchmark = Benchmark.load(name)
    np.random.seed(seed)  # noqa: NPY002 (PINTS draws from the global state)
    density, dimension = scipy_density(benchmark), len(benchmark.mode)
    if name == "C":
        sampler = pints.MetropolisRandomWalkMCMC(benchmark.mode, covariance * 2.38**2 / dimension)
    else:
        sampler = pints.HaarioBardenetACMC(benchmark.mode, benchmark.covariance * 2.38**2 / dimension)

    def step():
        return sampler.tell(density(sampler.ask()))[0].copy()

    warming = _for(WARM_UP_SECONDS[name] / 4, step)[1]
    if sampler.needs_initial_phase():
        sampler.set_initial_phase(False)
    warming += _for(3 * WARM_UP_SECONDS[name] / 4, step)[1]
    chain, sampling = _for(seconds, step)
    return Entry(chain[None], warming, sampling)


def _diffrax_density(benchmark, interpolate):
    import diffrax
    import jax
    import jax.numpy as jnp

    def solve(slope, start, times, parameters):
        control = diffrax.PIDController(rtol=TOLERANCE, atol=ABSOLUTE)
        if not interpolate:
            control = diffrax.ClipStepSizeController(control, step_ts=jnp.array(times))
        return diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, p: jnp.array(slope(y, t, p))),
            diffrax.Tsit5(),
            0.0,
            times[-1],
            1.0,
            jnp.array(start),
            parameters,
            saveat=diffrax.SaveAt(ts=times),
            stepsize_controller=control,
            adjoint=diffrax.ForwardMode(),
            max_steps=512,
            throw=False,
        ).ys

    return benchmark.density(jnp, jax.scipy.special.gammaln, solve)


def numpyro_chain(name, seconds, seed, covariance):
    """NUTS in 64 bits with a dense metric, in whitened coordinates."""
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
    import jax
    from numpyro.infer.hmc import hmc

    jax.config.update("jax_enable_x64", True)
    benchmark, settings = Benchmark.load(name), NUTS[name]
    root = np.linalg.cholesky(benchmark.covariance if settings.adapt_metric else covariance)
    density = _diffrax_density(benchmark, settings.interpolate)
    start = time.perf_counter()
    initialise, kernel = hmc(lambda z: -density(benchmark.mode + root @ z), algo="NUTS")
    state = initialise(
        jax.numpy.zeros(len(root)),
        settings.warm_up,
        step_size=0.3,
        target_accept_prob=settings.acceptance,
        dense_mass=True,
        adapt_mass_matrix=settings.adapt_metric,
        forward_mode_differentiation=True,
        rng_key=jax.random.PRNGKey(seed),
    )
    scan = jax.jit(lambda state: jax.lax.scan(lambda s, _: (kernel(s), s.z), state, length=NUTS_BLOCK))
    scan = scan.lower(state).compile()

    def block():
        nonlocal state
        state, draws = scan(state)
        return np.asarray(draws)

    compiled = time.perf_counter()
    for _ in range(settings.warm_up // NUTS_BLOCK):
        block()
    warming = time.perf_counter() - compiled
    blocks, sampling = _for(seconds, block)
    return Entry(benchmark.mode + np.concatenate(blocks)[None] @ root.T, warming, sampling, compiled - start)
