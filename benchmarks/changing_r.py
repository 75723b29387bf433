"""How often 95% intervals hold a changing R, with no fit file, on SYNTHETIC event-by-event outbreaks."""

import argparse
import itertools
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from outbreaks import INFECTIOUS, LATENT, outbreak

import estimator

WEEKS, SHARE = 40, 0.4
PEOPLE = {5: 200_000, 5000: 20_000_000}  # by the usual number of reported cases a week


def steps(random, days):
    """R0 jumps to the other side of 1 every 5 to 10 weeks."""
    which = np.searchsorted(np.cumsum(random.uniform(35, 70, 10)) - random.uniform(0, 35), days)
    return np.exp(random.choice([-1, 1]) * (-1.0) ** which * random.uniform(0.1, 0.35, 11)[which])


def waves(random, days):
    angle = 2 * np.pi * (days / random.uniform(100, 200) + random.uniform())
    return np.exp(random.uniform(0.15, 0.35) * np.sin(angle))


def simulated(course, level, shape, number):
    """A series whose mean is within twofold of `level`, and which has not died out."""
    random = np.random.default_rng([level, course is waves, number])
    while True:
        first = round(level / SHARE / 7 * (LATENT + INFECTIOUS))
        r0 = course(random, np.arange(7 * WEEKS))
        growth = np.exp(np.cumsum(np.log(r0)) / (LATENT + INFECTIOUS)).mean()
        if 0.4 < growth < 2.5:
            cases, effective = outbreak(random, PEOPLE[level], first, r0, SHARE, shape=shape)
            weekly = cases.reshape(-1, 7).sum(axis=1)
            if level / 2 < weekly.mean() < 2 * level and weekly[-3:].any():
                dates = pd.date_range("2024-01-07", periods=WEEKS, freq="7D")
                return pd.DataFrame({"date": dates, "cases": weekly}), effective[6::7]


def one_run(course, level, shape, changes, number):
    data, truth = simulated(course, level, shape, number)
    result = estimator.fit(data, model="seir", population=PEOPLE[level], ess=400, set=changes)
    drawn = result.tree["posterior"]["R_effective(t)"].isel(time=slice(1, None))
    low, high = drawn.quantile([0.025, 0.975], ["chain", "draw"]).to_numpy()
    held = (low <= truth) & (truth <= high)
    return (
        held[-1],
        held.mean(),
        high[-1] - low[-1],
        np.mean(high - low),
        result.converged,
        result.summary["rates_vary"],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the number of the first run")
    parser.add_argument("--shape", type=int, default=1, help="of the true latent and infectious periods")
    given = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        for level, course in itertools.product(PEOPLE, (steps, waves)):
            runs = range(given.first, given.first + given.runs)
            found = np.mean(list(pool.map(partial(one_run, course, level, given.shape, {}), runs)), axis=0)
            print(
                f"{level:5} a week, {course.__name__}: latest R held {found[0]:.0%}, R(t) {found[1]:.1%}; "
                f"widths {found[2]:.2f} and {found[3]:.2f}; converged {found[4]:.0%}, drifting "
                f"{found[5]:.0%}",
                flush=True,
            )
