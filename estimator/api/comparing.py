"""Comparing fits to the same data by leave-one-out cross-validation."""

import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import arviz_stats
import numpy as np
import pandas as pd
import xarray as xr

from estimator.api.result import Result, load_result
from estimator.messages import InputError, Note
from estimator.result.codes import level
from estimator.result.predictive_checks import INFLUENTIAL
from estimator.result.tree import time_dimension

Stored = str | Path | Result


def compare(results: Iterable[Stored] | Mapping[str, Stored]) -> pd.DataFrame:
    """PSIS-LOO for each result, best first, beside its R0. Caveats are in `attrs["notes"]`.

    `difference` is how far a model's `elpd` falls short of the best. One within about twice its
    `difference_se` is not told apart by these data.
    """
    named = (
        results
        if isinstance(results, Mapping)
        else {f"result {i}" if isinstance(r, Result) else str(r): r for i, r in enumerate(results, 1)}
    )
    if len(named) < 2:
        raise InputError("compare", f"{len(named)} different results are given. Give two or more.")
    loaded = {name: load_result(result) for name, result in named.items()}
    series = {name: _series(result) for name, result in loaded.items()}
    first = next(iter(loaded))
    for name, result in loaded.items():
        if result.settings["sampler"]["prior_only"]:
            raise InputError(name, "this result shows priors only, and was not fitted to data. Leave it out.")
        if [key for key, _ in series[name]] != [key for key, _ in series[first]]:
            sizes = [sum(len(key[1]) for key, _ in series[one]) for one in (name, first)]
            raise InputError(
                name,
                f"it was fitted to other data than {first} ({sizes[0]} values against {sizes[1]}), "
                "so their scores cannot "
                "be compared. Fit both to the same rows and series.",
            )
    scores = {name: _loo(loaded[name], [own for _, own in series[name]]) for name in loaded}
    ranked = sorted(scores, key=lambda name: -scores[name].elpd)
    rows, notes = [], []
    for name in ranked:
        score, summary = scores[name], loaded[name].summary
        gaps = (scores[ranked[0]].elpd_i - score.elpd_i).to_numpy()
        shaky, r0 = int((score.pareto_k > INFLUENTIAL).sum()), summary["quantities"]["R0"]
        rows.append(
            {
                "result": name,
                "model": summary["model"],
                "elpd": score.elpd,
                "se": score.se,
                "p_loo": score.p,
                "difference": gaps.sum(),
                "difference_se": np.sqrt(len(gaps) * gaps.var()),
                "unreliable_points": shaky,
                "R0": r0["q50"],
                "R0_low": r0["q2.5"],
                "R0_high": r0["q97.5"],
                "verdict": r0["verdict"],
            }
        )
        notes += [
            Note(note.code, f"{name}: {note.message}")
            for note in loaded[name].warnings
            if level(note.code) == "alarm"
        ]
        if shaky:
            message = (
                f"{name}: {shaky} of {len(gaps)} points have a Pareto k above {INFLUENTIAL}, "
                "so its elpd is likely too high."
            )
            notes.append(Note("loo_unreliable", message))
    frame = pd.DataFrame(rows)
    frame.attrs["notes"] = notes
    return frame


def _series(result: Result) -> list[tuple[tuple[Any, ...], str]]:
    """Each series' times and values, with its name, in an order that does not depend on the names."""
    observed = result.tree["observed_data"]
    keys = {
        str(name): (observed[time_dimension(str(name))].astype(str).values.tolist(), values.values.tolist())
        for name, values in observed.data_vars.items()
    }
    return sorted((key, name) for name, key in keys.items())


def _loo(result: Result, names: list[str]) -> Any:
    pointwise = np.concatenate(
        [result.tree["log_likelihood"][name].to_numpy() for name in names], axis=2, dtype=float
    )
    posterior = result.tree["posterior"].to_dataset()[["R0"]]
    tree = xr.DataTree.from_dict(
        {
            "posterior": posterior,
            "log_likelihood": xr.Dataset({"y": (("chain", "draw", "point"), pointwise)}, posterior.coords),
        }
    )
    sizes = [row["ess_bulk"] for row in result.summary["quantities"].values() if row["ess_bulk"]]
    with warnings.catch_warnings(action="ignore"):  # about Pareto k, which is reported as a note
        return arviz_stats.loo(
            tree, pointwise=True, reff=min(float(np.mean(sizes)) / posterior["R0"].size, 1.0)
        )
