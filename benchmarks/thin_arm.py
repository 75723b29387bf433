"""Whether a SYNTHETIC posterior with a long thin arm is sampled whole or warned of, and at what cost.

The arm's share of the probability is known by quadrature.
"""

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from scipy import stats

import estimator
from estimator.inference import posterior
from estimator.inference.scouting import Unreached

# Next to nothing moves in this model, so each series is its scale. They say that a is either near 0 or
# anywhere above 1, where b keeps to a curve a hundred times more closely; and that c is near a curve in b.
MODEL = 'compartments = ["X"]\ninfected = []\n[flows]\nnone = "X ->: 1e-12 * X"\n'
PRIORS = {"a": (0, 8), "b": (0, 3), "c": (0, 3), "d": (0, 1)}
NARROWING = "(1 + 50 * (1 + tanh(6 * (a - 1))))"
SCALES = {
    "ridge": f"{NARROWING} * (b - 2 * sin(a / 3))",
    "twist": "3 * (c - b^2 / 2 + d / 2)",
    "body": "1000 * (1 - tanh(8 * (a - 0.8))) * (a / 10)^3 + 4 * (1 - tanh(8 * (a - 0.8))) * a",
}
TOLERATED = 0.05  # in the arm's share: two and a half standard errors, at an ESS of 400

FITS = Path(__file__).resolve().parent.parent / "fits"
ORDINARY = {
    "A": {"source": FITS / "boarding_school.toml"},
    "B": {"source": FITS / "seird_synthetic.toml"},
    "B's data with no fit file": {
        "source": FITS.parent / "data/seird_synthetic.csv",
        "model": "seird",
        "population": 1e6,
    },
}


def fit(seed):
    content = {
        "model": estimator.parse_model(MODEL),
        "parameters": {name: f"normal({mean}, {sd})" for name, (mean, sd) in PRIORS.items()},
        "initial": {"X": 1},
        "observe": {
            name: {"prevalence": "X", "scale": f"110 + {scale}", "noise": "normal", "sigma": 1}
            for name, scale in SCALES.items()
        },
    }
    return estimator.fit(
        content, data=pd.DataFrame({"time": [1, 2], **dict.fromkeys(SCALES, 110.0)}), seed=seed, ess=400
    )


def true_share():
    """Of a above 1.5. Given a and b, the rest is normal."""
    a, score = np.linspace(-3, 45, 24_001)[:, None], np.linspace(-6, 6, 121)
    narrowing, inside = 1 + 50 * (1 + np.tanh(6 * (a - 1))), 1 - np.tanh(8 * (a - 0.8))
    b = 2 * np.sin(a / 3) + score / narrowing / np.sqrt(2)
    body = 1000 * inside * (a / 10) ** 3 + 4 * inside * a
    twist = stats.norm.pdf(b**2 / 2, 0, np.sqrt(9 + 1 / 4 + 1 / 18))
    density = stats.norm.pdf(a, 0, 8) * stats.norm.pdf(b, 0, 3) * stats.norm.pdf(score) / narrowing * twist
    along = (density * np.exp(-(body**2))).sum(axis=1)
    return along[a[:, 0] > 1.5].sum() / along.sum()


def outcome(result):
    share = float((result.tree["posterior"]["a"] > 1.5).mean())
    return "warned" if not result.converged else "right" if abs(share - true_share()) < TOLERATED else "wrong"


def _judged(work, seed):
    return outcome(work(seed))


def blind_fit(seed):
    with mock.patch.object(posterior, "_scout", lambda *_: Unreached(0.0, (), 0)):
        return fit(seed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--alone", action="store_true", help="leave out the fits without scouts")
    given = parser.parse_args()
    print(f"The arm holds {true_share():.1%}")
    for label, work in (("without scouts", blind_fit), ("with them", fit))[given.alone :]:
        with ProcessPoolExecutor(2) as pool:
            found = pool.map(partial(_judged, work), range(given.first, given.first + given.runs))
            print(label, dict(Counter(found)), flush=True)
    for name, arguments in ORDINARY.items():
        seconds = [estimator.fit(**arguments) for _ in range(2)][-1].summary["seconds"]
        sampling, rest = seconds["warmup"] + seconds["sampling"], seconds["total"] - seconds["scouting"]
        print(
            f"{name}: scouts add {seconds['scouting'] / rest:.1%} to the fit,",
            f"or {seconds['scouting'] / sampling:.1%} to sampling",
        )
