"""Whole commands, timed from outside: help, a fit with its report, analyze, and reading a million rows."""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import ROOT, run

import estimator


def show(label, *arguments, repeats=1, **options):
    measured = min((run(*arguments, **options) for _ in range(repeats)), key=lambda m: m.seconds)
    print(
        f"{label:44} {measured.seconds:6.2f} s  {measured.gigabytes:.2f} GB  exit {measured.status}",
        flush=True,
    )


def twenty_compartments(path):
    sys.path.insert(0, str(ROOT / "tests"))
    from support import age_groups

    path.write_text(age_groups(5).text)
    return path


def daily_cases(path, rows):
    """SYNTHETIC: 1,000 days for each region, with day-first dates and thousands marks."""
    random, regions = np.random.default_rng(0), rows // 1000
    frame = pd.DataFrame(
        {"tanggal": np.tile(pd.date_range("2020-01-01", periods=1000).strftime("%d/%m/%Y"), regions)}
    )
    frame["kabupaten"] = np.repeat([f"Kabupaten {i}" for i in range(regions)], 1000)
    frame["kasus"] = [f"{n:,}".replace(",", ".") for n in random.poisson(1500, rows)]
    frame["meninggal"], frame["sembuh"] = random.poisson(3, rows), random.poisson(700, rows)
    frame.to_csv(path, sep=";", index=False)
    return path


with tempfile.TemporaryDirectory() as scratch:
    folder = Path(scratch)
    show("--help", "--help", repeats=5)
    empty_cache = {"env": os.environ | {"ESTIMATOR_CACHE": str(folder / "cache")}}
    for label in ("the first time", "with a warm cache"):
        show(
            f"fit A with its report, {label}",
            "fit",
            ROOT / "fits/boarding_school.toml",
            "--out",
            folder / "a",
            "-q",
            **empty_cache,
        )
    show("fit B with its report", "fit", ROOT / "fits/seird_synthetic.toml", "--out", folder / "b", "-q")
    for name in estimator.model_names():
        values = [
            f"{p.name}={0.3 if p.published is None else p.published}"
            for p in estimator.load_model(name).parameters.values()
        ]
        show(f"analyze {name}, formulas", "analyze", name)
        show(f"analyze {name}, numbers", "analyze", name, "--set", *values)
    large = twenty_compartments(folder / "large.toml")
    show("analyze 20 compartments, formulas", "analyze", large)
    show(
        "analyze 20 compartments, numbers",
        "analyze",
        large,
        "--set",
        "beta=0.6",
        "gamma=0.25",
        "sigma=0.3",
        "mu=0.02",
        "nu=0.03",
    )
    for rows in (250_000, 500_000, 1_000_000):
        show(f"read {rows:,} rows of five columns", "read", daily_cases(folder / "cases.csv", rows), "-q")
