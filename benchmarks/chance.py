"""How often the 95% interval holds R0 on SYNTHETIC event-by-event outbreaks, and how wide it is."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from outbreaks import INFECTIOUS, LATENT, outbreak

import estimator

# People, first cases, days, the share reported, the fewest reported cases, and the shape of both periods.
DESIGNS = {
    "school": (600, 2, 90, 0.8, 100, 1),
    "town": (20_000, 3, 150, 0.5, 1000, 1),
    "city": (1_000_000, 3, 42, 0.7, 60, 1),
    "town, shape 4": (20_000, 3, 150, 0.5, 1000, 4),
}


def simulated(design, number):
    people, first, days, share, fewest, shape = DESIGNS[design]
    random = np.random.default_rng([list(DESIGNS).index(design), number])
    while True:
        r0 = random.uniform(1.6, 3)
        cases = outbreak(random, people, first, np.full(days, r0), share, shape=shape)[0]
        if cases.sum() >= fewest:
            return r0, pd.DataFrame({"day": np.arange(1, days + 1), "cases": cases})


def settings(design, chance=True, stages=True):
    people, *_, shape = DESIGNS[design]
    return {
        "model": "seir",
        "chance": chance,
        "stages": {"E": shape, "I": shape} if stages else {},
        "parameters": {"N": people, "R0": "between(1, 4)", "sigma": 1 / LATENT, "gamma": 1 / INFECTIOUS},
        "initial": {"I": "between(1, 10)", "S": "N - I"},
        "observe": {"cases": {"incidence": "onset", "reporting": "between(0.2, 0.95)"}},
    }


def one_run(design, options, number):
    r0, data = simulated(design, number)
    result = estimator.fit(settings(design, **options), data=data, ess=400)
    low, middle, high = result.table.loc["R0", ["q2.5", "q50", "q97.5"]]
    warned = any(note.code == "chance_ignored" for note in result.warnings)
    return low <= r0 <= high, (high - low) / r0, middle / r0 - 1, result.converged, warned


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--no-chance", action="store_true")
    parser.add_argument("--no-stages", action="store_true")
    given = parser.parse_args()
    chosen = {"chance": not given.no_chance, "stages": not given.no_stages}
    with ProcessPoolExecutor() as pool:
        for name in given.designs:
            held, width, error, converged, warned = np.transpose(
                list(pool.map(partial(one_run, name, chosen), range(given.runs)))
            )
            print(
                f"{name:14} held {held.mean():.1%}, width {np.median(width):.1%} (mean {width.mean():.1%}), "
                f"error {np.median(error):+.1%}, converged {converged.mean():.0%}, chance_ignored "
                f"{warned.mean():.0%}",
                flush=True,
            )
