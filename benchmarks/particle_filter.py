"""The filter against pypomp's particle filter, on SYNTHETIC outbreaks with small counts.

The particles follow Gillespie's exact algorithm. The reference means come from its likelihood on a grid, and
its speed from particle MCMC, which starts at the posterior's mean and is given the posterior's covariance.
"""

import argparse
import time

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pypomp
from arviz_stats.base import array_stats
from outbreaks import INFECTIOUS, LATENT, outbreak
from scipy import special

import estimator

# People, first cases, R0, the share reported, days in a row, rows, and the range of the reported total.
DESIGNS = {
    "a dormitory, daily": (120, 2, 2.5, 0.6, 1, 50, (30, 120)),
    "a village, weekly": (500, 3, 1.5, 0.3, 7, 16, (30, 150)),
    "a cluster that dies out": (2000, 4, 0.9, 0.7, 2, 30, (8, 30)),
    "a school's first weeks": (600, 2, 2.0, 0.8, 1, 21, (15, 60)),
}
# The means and sds of log R0 and of the log odds of the share, for between(0.7, 4) and between(0.2, 0.9).
ENDS = np.array([np.log([0.7, 4]), special.logit([0.2, 0.9])])
CENTRE, SPREAD = ENDS.mean(axis=1), np.diff(ENDS)[:, 0] / 3.919928
NAMES = ("R0", "reporting[cases]")
GRID, GRID_PARTICLES, CHAIN_PARTICLES, CHAIN_STEPS = 9, 4000, 200, 400


def simulated(design, number):
    people, first, r0, share, days, rows, (fewest, most) = DESIGNS[design]
    random = np.random.default_rng([list(DESIGNS).index(design), number])
    while True:
        cases = (
            outbreak(random, people, first, np.full(days * rows, r0), share)[0].reshape(rows, -1).sum(axis=1)
        )
        if fewest <= cases.sum() <= most:
            return pd.DataFrame({"day": days * np.arange(1, rows + 1), "cases": cases})


def ours(design, data):
    """Draws of the two coordinates, and effective samples a second, with least squares and warm-up."""
    people, first = DESIGNS[design][:2]
    fit = {
        "model": "seir",
        "chance": True,
        "parameters": {"N": people, "R0": "between(0.7, 4)", "sigma": 1 / LATENT, "gamma": 1 / INFECTIOUS},
        "initial": {"I": first, "S": "N - I"},
        "observe": {"cases": {"incidence": "onset", "noise": "poisson", "reporting": "between(0.2, 0.9)"}},
    }
    result = estimator.fit(fit, data=data)
    r0, share = (result.tree["posterior"][name].to_numpy().ravel() for name in NAMES)
    seconds = sum(result.summary["seconds"][stage] for stage in ("least_squares", "warmup", "sampling"))
    return np.c_[np.log(r0), special.logit(share)], result.table.loc[list(NAMES), "ess_bulk"].min() / seconds


def log_prior(u, v):
    return -(((u - CENTRE[0]) / SPREAD[0]) ** 2 + ((v - CENTRE[1]) / SPREAD[1]) ** 2) / 2


def uniform(counter):
    """MurmurHash3's mixing. Splitting a key at every event would make the particles many times slower."""
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):
        counter = (counter ^ (counter >> shift)) * jnp.uint32(factor)
    return (((counter ^ (counter >> 16)) >> 9) + 0.5) / 2**23


def pomp_of(design, data):
    people, first = DESIGNS[design][:2]

    def rinit(theta_, key, covars, t0):
        return {"S": float(people - first), "E": 0.0, "I": float(first), "C": 0.0}

    def rproc(X_, theta_, key, covars, t, dt):
        def event(carried):
            s, e, i, c, now, counter = carried
            infection, onset = jnp.exp(theta_["u"]) * s * i / people / INFECTIOUS, e / LATENT
            total = infection + onset + i / INFECTIOUS
            now, which = now - jnp.log(uniform(counter)) / total, uniform(counter + 1) * total
            first, second, third = (
                (now < dt) & (low <= which) & (which < high)
                for low, high in (
                    (0, infection),
                    (infection, infection + onset),
                    (infection + onset, jnp.inf),
                )
            )
            return s - first, e + first - second, i + second - third, c + second, now, counter + 2

        start = *(X_[name] for name in "SEIC"), jnp.zeros(()), jax.random.bits(key, dtype=jnp.uint32)
        return dict(
            zip("SEIC", jax.lax.while_loop(lambda carried: carried[4] < dt, event, start), strict=False)
        )

    def dmeas(Y_, X_, theta_, covars, t):
        density = jax.scipy.stats.binom.logpmf(Y_["cases"], X_["C"], jax.nn.sigmoid(theta_["v"]))
        return jnp.where(Y_["cases"] <= X_["C"], density, -30.0 * (Y_["cases"] - X_["C"]))

    def dprior(theta_):
        return log_prior(theta_["u"], theta_["v"])

    theta = pypomp.PompParameters({"u": 0.0, "v": 0.0})
    rows = data.astype(float).set_index("day")
    return pypomp.Pomp(
        rows, theta, list("SEIC"), 0.0, rinit, rproc, dmeas=dmeas, dprior=dprior, nstep=1, accumvars=["C"]
    )


def reference(pomp, draws):
    """The mean and the covariance, from a grid that reaches 4 of our sds each way."""
    scores = np.stack(np.meshgrid(*[np.linspace(-4, 4, GRID)] * 2), axis=-1).reshape(-1, 2)
    points = draws.mean(axis=0) + scores[np.hypot(*scores.T) < 4.1] @ np.linalg.cholesky(np.cov(draws.T)).T
    likelihoods = []
    for number, (u, v) in enumerate(points):
        theta = pypomp.PompParameters({"u": float(u), "v": float(v)})
        pomp.pfilter(GRID_PARTICLES, key=jax.random.key(number), theta=theta)
        likelihoods.append(float(pomp.results()["logLik"].iloc[0]))
    weights = special.softmax(likelihoods + log_prior(*points.T))
    return weights @ points, np.cov(points.T, aweights=weights, ddof=0)


def chain_speed(pomp, mean, covariance):
    """Effective samples a second of four chains. The first run only compiles."""
    proposal = pypomp.MVNRWFull(2 * covariance, ["u", "v"])
    for _ in range(2):
        began, theta = (
            time.perf_counter(),
            pypomp.PompParameters([{"u": float(mean[0]), "v": float(mean[1])}] * 4),
        )
        pomp.pmcmc(CHAIN_PARTICLES, CHAIN_STEPS, proposal, key=jax.random.key(1), theta=theta)
        chains = pomp.results_history[-1].traces_da
        seconds = time.perf_counter() - began
    return (
        min(float(array_stats.ess(chains.sel(variable=name).to_numpy(), method="bulk")) for name in "uv")
        / seconds
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3, help="outbreaks of each design")
    parser.add_argument("--first", type=int, default=0, help="the number of the first outbreak")
    parser.add_argument("--no-speed", action="store_true")
    given = parser.parse_args()
    for name in DESIGNS:
        for run in range(given.first, given.first + given.runs):
            series = simulated(name, run)
            (drawn, rate), model = ours(name, series), pomp_of(name, series)
            middle, spread = reference(model, drawn)
            sd = np.sqrt(np.diag(spread))
            gaps, widths = (drawn.mean(axis=0) - middle) / sd, drawn.std(axis=0) / sd
            line = (
                f"{name:24} {series['cases'].sum():3} cases: R0 {gaps[0]:+.2f} sd and {widths[0]:.2f} "
                f"times as wide, share {gaps[1]:+.2f} sd and {widths[1]:.2f}"
            )
            if run == given.first and not given.no_speed:
                theirs = chain_speed(model, middle, spread)
                line += f"; {rate:,.0f} ESS a second against {theirs:.1f}: {rate / theirs:.0f} times"
            print(line, flush=True)
