"""Effective samples per second on A, B and C: estimator against the usual script, PINTS and NumPyro.

Every entrant has both cores and the same density, coordinates and solver tolerance. The peers start
from the posterior's mode with its normal approximation, and are not charged for finding it.
A peer runs for about --seconds, and its rate is taken over that time, warm-up included.
"""

import argparse
import multiprocessing
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np

GOALS = {"A": 10_000, "B": 10_000, "C": 2_000}
CORES = 2
WARM_UP = 0.25  # of a peer's draws


@dataclass(frozen=True)
class Entry:
    draws: np.ndarray  # (chains, draws, dimension)
    seconds: float
    compiling: float = 0.0


def ours(name, _seconds, _seed):
    """With an empty cache, so that compiling shows."""
    with tempfile.TemporaryDirectory() as folder:
        os.environ["ESTIMATOR_CACHE"] = folder
        from problems import fit_arguments

        import estimator
        from estimator.api.stored import points_of, problem_of

        result = estimator.fit(**fit_arguments(name), ess=GOALS[name])
    seconds, points = result.summary["seconds"], points_of(result, problem_of(result))
    return Entry(
        points.reshape(4, -1, points.shape[1]),
        seconds["least_squares"] + seconds["warmup"] + seconds["sampling"],
        seconds["compile"],
    )


def script(name, seconds, seed):
    """One emcee ensemble with differential evolution moves, which beat the default stretch move here."""
    import emcee
    from problems import Benchmark, scipy_density

    benchmark, random = Benchmark.load(name), np.random.default_rng(seed)
    walkers = random.multivariate_normal(
        benchmark.mode, benchmark.covariance / 2, max(16, 2 * len(benchmark.mode) + 2)
    )
    moves = [(emcee.moves.DEMove(), 0.9), (emcee.moves.StretchMove(), 0.1)]
    sampler = emcee.EnsembleSampler(*walkers.shape, scipy_density(benchmark), moves=moves)
    state, chain, start = (
        emcee.State(walkers, random_state=np.random.RandomState(seed).get_state()),
        [],
        time.perf_counter(),
    )
    for reached in sampler.sample(state, iterations=None, store=False):
        chain.append(reached.coords.copy())
        if time.perf_counter() - start > seconds:
            break
    return Entry(np.array(chain[int(WARM_UP * len(chain)) :]).swapaxes(0, 1), time.perf_counter() - start)


def pints_chain(name, seconds, seed):
    import pints
    from problems import Benchmark, scipy_density

    benchmark = Benchmark.load(name)
    np.random.seed(seed)  # noqa: NPY002 (PINTS draws from the global state)
    density, dimension = scipy_density(benchmark), len(benchmark.mode)
    sampler = pints.HaarioBardenetACMC(benchmark.mode, benchmark.covariance * 2.38**2 / dimension)
    chain, start = [], time.perf_counter()
    while time.perf_counter() - start < seconds:
        sampler.set_initial_phase(len(chain) < 100 * dimension)
        chain.append(sampler.tell(density(sampler.ask()))[0].copy())
    return Entry(np.array(chain[int(WARM_UP * len(chain)) :])[None], time.perf_counter() - start)


def numpyro_chain(name, seconds, seed):
    """NUTS in 64 bits with a dense metric, in whichever mode of differentiation is quicker."""
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
    import diffrax
    import jax
    import jax.numpy as jnp
    from numpyro.infer.hmc import hmc
    from problems import TOLERANCE, Benchmark

    jax.config.update("jax_enable_x64", True)
    benchmark = Benchmark.load(name)

    def potential(adjoint):
        def solve(slope, start, times, parameters):
            term = diffrax.ODETerm(lambda t, y, p: jnp.array(slope(y, t, p)))
            control = diffrax.PIDController(rtol=TOLERANCE, atol=1e-3 * TOLERANCE)
            options = {
                "saveat": diffrax.SaveAt(ts=times),
                "stepsize_controller": control,
                "adjoint": adjoint,
                "max_steps": 1024,
                "throw": False,
            }
            return diffrax.diffeqsolve(
                term, diffrax.Dopri5(), 0.0, times[-1], 0.1, jnp.array(start), parameters, **options
            ).ys

        density = benchmark.density(jnp, jax.scipy.special.gammaln, solve)
        return lambda u: -density(u)

    def cost(gradient):
        gradient(benchmark.mode).block_until_ready()
        start = time.perf_counter()
        for _ in range(20):
            gradient(benchmark.mode).block_until_ready()
        return time.perf_counter() - start

    modes = {
        True: potential(diffrax.ForwardMode()),
        False: potential(diffrax.RecursiveCheckpointAdjoint(checkpoints=256)),
    }
    forward = min(modes, key=lambda f: cost(jax.jit((jax.jacfwd if f else jax.grad)(modes[f]))))
    start, warm_up = time.perf_counter(), 100
    initialise, kernel = hmc(modes[forward], algo="NUTS")
    # The mode's covariance is a better metric than a short warm-up would learn, so only the step adapts.
    options = {
        "dense_mass": True,
        "inverse_mass_matrix": jnp.array(benchmark.covariance),
        "adapt_mass_matrix": False,
        "step_size": 0.3,
    }
    state = initialise(
        jnp.array(benchmark.mode),
        warm_up,
        forward_mode_differentiation=forward,
        rng_key=jax.random.PRNGKey(seed),
        **options,
    )
    step = jax.jit(kernel)
    step(step(state)).z.block_until_ready()
    compiling, chain, start = time.perf_counter() - start, [], time.perf_counter()
    while time.perf_counter() - start < seconds or len(chain) < 2 * warm_up:
        state = step(state)
        chain.append(np.asarray(state.z))
    return Entry(np.array(chain[warm_up:])[None], time.perf_counter() - start, compiling)


def enter(entrant, name, seconds, copies):
    """Each copy in a fresh process; the copies' chains are cut to one length."""
    with ProcessPoolExecutor(copies, multiprocessing.get_context("spawn")) as pool:
        parts = list(pool.map(entrant, [name] * copies, [seconds] * copies, range(copies)))
    length = min(part.draws.shape[1] for part in parts)
    seconds = np.mean([part.seconds for part in parts])
    return Entry(
        np.concatenate([part.draws[:, -length:] for part in parts]),
        seconds,
        max(part.compiling for part in parts),
    )


def race(name, seconds):
    from arviz_stats.base import array_stats

    entries = {"estimator": enter(ours, name, seconds, 1)}
    entries |= {
        label: enter(peer, name, seconds, CORES)
        for label, peer in (("usual script", script), ("PINTS", pints_chain), ("NumPyro", numpyro_chain))
    }
    reference, rates = entries["estimator"].draws, {}
    for label, entry in entries.items():
        columns = np.moveaxis(entry.draws, 2, 0)
        sizes = np.minimum(
            array_stats.ess(columns, method="bulk"),
            array_stats.ess(columns, method="tail", prob=(0.05, 0.95)),
        )
        gaps = np.abs(entry.draws.mean(axis=(0, 1)) - reference.mean(axis=(0, 1))) / reference.std(
            axis=(0, 1)
        )
        errors = gaps / np.sqrt(1 / sizes + 1 / GOALS[name])
        rates[label] = sizes.min() / entry.seconds
        print(
            f"{name} {label:13} ESS {sizes.min():6.0f} in {entry.seconds:5.1f} s = {rates[label]:8.1f}/s; "
            f"ours is {rates['estimator'] / rates[label]:6.1f} times that; "
            f"R-hat {array_stats.rhat(columns).max():.3f}; means within {gaps.max():.2f} sd of ours "
            f"({errors.max():.1f} errors); compiling {entry.compiling:.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(GOALS))
    parser.add_argument("--seconds", type=float, default=20, help="for each peer; three times this on C")
    arguments = parser.parse_args()
    for benchmark_name in arguments.names:
        race(benchmark_name, arguments.seconds * (3 if benchmark_name == "C" else 1))
