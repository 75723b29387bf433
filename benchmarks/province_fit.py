"""Sulawesi Selatan from five seeds: the time, the agreement, the bands and the waves. Then Jakarta's ISPA."""

import tempfile
from pathlib import Path

import numpy as np
from harness import COVID, ROOT, SHARED_DATA, run

import estimator

# Stretches in which the weekly cases plainly rose or fell, read off the data and not off a fit.
WAVES = {
    "rises": [
        ("2020-04-01", "2020-06-17"),
        ("2020-08-26", "2020-09-16"),
        ("2020-11-18", "2020-12-23"),
        ("2021-06-09", "2021-07-21"),
    ],
    "falls": [("2020-07-15", "2020-08-12"), ("2020-09-30", "2020-10-28"), ("2021-01-27", "2021-04-21")],
}

with tempfile.TemporaryDirectory() as scratch:
    tables = []
    for seed in range(5):
        measured = run(
            "fit",
            ROOT / "fits/sulawesi_selatan_covid.toml",
            "--data",
            COVID,
            "--seed",
            seed,
            "--out",
            Path(scratch) / "c",
            "-q",
        )
        result = estimator.load_result(Path(scratch) / "c")
        tables.append(result.table.loc[["R0", "R0_latest", "R_effective_latest", *result.summary["priors"]]])
        bands = "; ".join(
            f"{name} {c['coverage_50']:.0%} and {c['coverage_95']:.0%}"
            for name, c in result.summary["checks"].items()
        )
        print(
            f"Seed {seed}: {measured.seconds:.0f} s, {measured.gigabytes:.2f} GB, exit {measured.status}; "
            f"in the 50% and 95% bands: {bands}",
            flush=True,
        )
    means, sd = np.array([table["mean"] for table in tables]), tables[0]["sd"].to_numpy()
    print(
        f"Over the seeds, no mean ranges over more than {(np.ptp(means, axis=0) / sd).max():.3f} sd; "
        f"R0 from {means[:, 0].min():.3f} to {means[:, 0].max():.3f}"
    )
    effective = result.tree["posterior"]["R_effective(t)"]
    for kind, spans in WAVES.items():
        for first, last in spans:
            low, middle, high = (
                effective.sel(time=slice(first, last)).mean("time").quantile([0.025, 0.5, 0.975]).values
            )
            print(
                f"Cases {kind[:-1]} from {first} to {last}: "
                f"mean effective R {middle:.2f} ({low:.2f} to {high:.2f})"
            )
    measured = run(
        "fit",
        ROOT / "fits/jakarta_ispa.toml",
        "--data",
        SHARED_DATA / "jakarta_ispa_monthly_2018_2022.csv",
        "--out",
        Path(scratch) / "j",
        "-q",
    )
    print(f"Jakarta ISPA: {measured.seconds:.0f} s, exit {measured.status}")
