"""Backtests one to four weeks ahead on real data, scored on the log scale against the flat baseline.

With --tuning, the regions and origins are instead those on which the defaults were chosen.
"""

import argparse
import time

from harness import CENSUS, COVID, ROOT, SHARED_DATA

import estimator

STATES = ["California", "Texas", "New York", "Illinois", "Georgia", "Colorado", "Oregon", "Maine"]
PROVINCES = ["Sulawesi Selatan", "DKI Jakarta", "Jawa Timur", "Bali", "Kalimantan Timur"]
FLU = SHARED_DATA / "flusight_hospital_admissions_2024-04-27.csv"

# The fit file, the data, the populations and the column of regions; then regions and origins to score,
# and to tune on.
SETS = {
    "influenza": (
        (
            "us_influenza",
            FLU,
            {"column": "population", "file": str(SHARED_DATA / "flusight_locations.csv")},
            "location_name",
        ),
        (STATES, "2023-10-14:2024-03-30:3"),
        (["Florida", "Ohio", "Washington", "Arizona", "Vermont"], "2022-10-08:2023-03-25:3"),
    ),
    "covid": (
        ("province_forecast", COVID, {"column": "population_2020", "file": str(CENSUS)}, "province"),
        (PROVINCES, "2020-09-01:2021-07-04:4"),
        (["Jawa Barat", "Riau", "Sulawesi Utara", "Kalimantan Selatan"], "2020-09-15:2021-07-04:4"),
    ),
}


def score(name, tuning, **options):
    (file, data, population, column), *choices = SETS[name]
    regions, origins = choices[tuning]
    changes, start = (
        {"N": population, "data.region": column, "data.where": {column: regions}},
        time.perf_counter(),
    )
    found = estimator.backtest(ROOT / f"fits/{file}.toml", data=data, origins=origins, set=changes, **options)
    print(
        f"\n{name}: {(time.perf_counter() - start) / 60:.1f} minutes",
        found.table.round(3).to_string(index=False),
        sep="\n",
    )
    means = found.scores.groupby("region")[["wis_log", "baseline_wis_log"]].mean()
    print(
        ", ".join(
            f"{region} {ratio:.2f}"
            for region, ratio in (means["wis_log"] / means["baseline_wis_log"]).items()
        )
    )
    print(*(note.message for note in found.notes), sep="\n", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(SETS))
    parser.add_argument("--tuning", action="store_true")
    parser.add_argument("--half-life", type=float)
    arguments = parser.parse_args()
    for set_name in arguments.names:
        score(
            set_name,
            arguments.tuning,
            **{} if arguments.half_life is None else {"half_life": arguments.half_life},
        )
