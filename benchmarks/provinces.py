"""All 34 provinces' COVID-19 series from one command, with no fit file, beside an earlier commit's."""

import argparse
import json
import tempfile
from pathlib import Path

import pandas as pd
from harness import CENSUS, COVID, FIRST_RELEASE, checkout, run


def provinces(label, **options):
    command = "fit", COVID, "--model", "seird", "--population", CENSUS, "--quiet"
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch) / "provinces"
        run(
            *command, "--where", "province=Bali", "--ess", 100, "--out", Path(scratch) / "compiled", **options
        )
        measured = run(*command, "--region", "province", "--out", out, **options)
        table = pd.read_csv(out / "regions.csv")
        summaries = [
            json.loads((out / folder / "summary.json").read_text()) for folder in table["folder"].dropna()
        ]
    seconds = pd.Series([summary["seconds"]["total"] for summary in summaries])
    print(
        f"{label}: {measured.seconds:.0f} s ({measured.processor_seconds:.0f} of processor time), "
        f"{measured.gigabytes:.2f} GB; "
        f"{(table['status'] == 'ok').sum()} of {len(table)} converged, "
        f"{sum(summary['sampler']['divergences'] > 0 for summary in summaries)} with divergences, "
        f"{table['fits'].eq(False).sum()} said not to fit. A province on one core, without its report: "
        f"median {seconds.median():.1f} s, from {seconds.min():.1f} to {seconds.max():.1f}"
    )
    print(table["warnings"].str.split().explode().value_counts().to_dict(), flush=True)
    return measured.seconds


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--alone", action="store_true", help=f"leave out commit {FIRST_RELEASE}, which is slow")
alone, now = parser.parse_args().alone, provinces("now")
if not alone:
    with checkout() as earlier:
        print(f"{provinces(FIRST_RELEASE, cwd=earlier) / now:.1f} times as fast")
