"""All 34 provinces' COVID-19 series from one command, with no fit file."""

import json
import sys
import tempfile
from pathlib import Path

import pandas as pd
from harness import CENSUS, COVID, run

with tempfile.TemporaryDirectory() as scratch:
    out = Path(sys.argv[1] if len(sys.argv) > 1 else scratch) / "provinces"
    measured = run(
        "fit", COVID, "--model", "seird", "--population", CENSUS, "--region", "province", "--out", out
    )
    table = pd.read_csv(out / "regions.csv")
    summaries = [
        json.loads((out / folder / "summary.json").read_text()) for folder in table["folder"].dropna()
    ]
seconds = pd.Series([summary["seconds"]["total"] for summary in summaries])
print(f"{measured.seconds / 60:.1f} minutes, {measured.gigabytes:.2f} GB")
print(
    f"{(table['status'] == 'ok').sum()} of {len(table)} converged; "
    f"{table['fits'].eq(False).sum()} are said not to fit"
)
print(
    f"Seconds for a province on one core: median {seconds.median():.0f}, "
    f"from {seconds.min():.0f} to {seconds.max():.0f}"
)
for row in table[table["reason"].notna()].itertuples():
    print(f"{row.region} ({row.status}): {row.reason}")
