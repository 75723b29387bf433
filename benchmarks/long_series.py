"""The whole command on 1,000 weekly rows against 100, with no fit file. The cases are SYNTHETIC."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import run

PEOPLE = 500_000


def endemic_weeks(count):
    """A chain-binomial SEIRS with a season and a wandering contact rate, after ten years of settling."""
    random, state, level, weeks = np.random.default_rng(0), np.array([0.6, 0.005, 0.005, 0.39]), 0.0, []
    state = (state * PEOPLE).astype(int)
    for day in range(7 * (count + 520)):
        level += -level / 180 + random.normal(0, 0.01)
        contact = 1.7 / 5 * np.exp(level + 0.1 * np.cos(2 * np.pi * day / 365.25))
        leaving = random.binomial(state, [contact * state[2] / PEOPLE, 1 / 3, 1 / 5, 1 / 200])
        state += np.roll(leaving, 1) - leaving
        weeks.append(leaving[1])
    onsets = np.reshape(weeks, (-1, 7)).sum(axis=1)[520:]
    cases = random.negative_binomial(100, 100 / (100 + 0.3 * onsets))
    return pd.DataFrame({"date": pd.date_range("2005-01-02", periods=count, freq="7D"), "cases": cases})


with tempfile.TemporaryDirectory() as scratch:
    folder, series, found = Path(scratch), endemic_weeks(1000), {}
    # The first run may have to compile.
    for rows in (100, 100, 1000):
        series[:rows].to_csv(folder / "cases.csv", index=False)
        measured = run(
            "fit",
            folder / "cases.csv",
            "--model",
            "seird",
            "--population",
            PEOPLE,
            "-q",
            "--out",
            folder / "r",
        )
        summary = json.loads((folder / "r/summary.json").read_text())
        found[rows] = np.array([measured.seconds, summary["seconds"]["total"]])
        print(
            f"{rows} rows: {measured.seconds:.1f} s, of which {found[rows][1]:.1f} s fitting; "
            f"{measured.gigabytes:.2f} GB; converged {summary['converged']};",
            f"{len(summary['priors'])} unknowns",
            flush=True,
        )
    print("{:.1f} times the command's time, and {:.1f} times the fitting's".format(*found[1000] / found[100]))
