"""Comparing fits to the same data by leave-one-out cross-validation."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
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
Series = list[tuple[tuple[Any, ...], str]]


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
    _check_same_data(loaded, series)
    scores = {name: _loo(loaded[name], [own for _, own in series[name]]) for name in loaded}
    ranked = sorted(scores, key=lambda name: -scores[name].elpd)
    frame = pd.DataFrame([_row(name, loaded[name], scores[name], scores[ranked[0]]) for name in ranked])
    frame.attrs["notes"] = [note for name in ranked for note in _notes(name, loaded[name], scores[name])]
    return frame


def _check_same_data(results: Mapping[str, Result], series: Mapping[str, Series]) -> None:
    first = next(iter(results))
    for name, result in results.items():
        if result.settings["sampler"]["prior_only"]:
            raise InputError(name, "this result shows priors only, and was not fitted to data. Leave it out.")
        if [key for key, _ in series[name]] != [key for key, _ in series[first]]:
            sizes = [sum(len(key[1]) for key, _ in series[one]) for one in (name, first)]
            raise InputError(
                name,
                f"it was fitted to other data than {first} ({sizes[0]} values against {sizes[1]}), "
                "so their scores cannot be compared. Fit both to the same rows and series.",
            )


def _row(name: str, result: Result, score: Any, best: Any) -> dict[str, Any]:
    gaps, r0 = (best.elpd_i - score.elpd_i).to_numpy(), result.summary["quantities"]["R0"]
    return {
        "result": name,
        "model": result.summary["model"],
        "elpd": score.elpd,
        "se": score.se,
        "p_loo": score.p,
        "difference": gaps.sum(),
        "difference_se": np.sqrt(len(gaps) * gaps.var()),
        "unreliable_points": int((score.pareto_k > INFLUENTIAL).sum()),
        "R0": r0["q50"],
        "R0_low": r0["q2.5"],
        "R0_high": r0["q97.5"],
        "verdict": r0["verdict"],
    }


def _notes(name: str, result: Result, score: Any) -> Iterator[Note]:
    yield from (Note(n.code, f"{name}: {n.message}") for n in result.warnings if level(n.code) == "alarm")
    if shaky := int((score.pareto_k > INFLUENTIAL).sum()):
        message = (
            f"{name}: {shaky} of {score.pareto_k.size} points have a Pareto k above {INFLUENTIAL}, "
            "so its elpd is likely too high."
        )
        yield Note("loo_unreliable", message)


def _series(result: Result) -> Series:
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
