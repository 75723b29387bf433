"""Fitting one region."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from estimator.api.result import Result, as_result, write_result
from estimator.api.sources import DataSource, FitSource, open_data, open_fit
from estimator.inference.posterior import Progress, Stopwatch, fit_posterior
from estimator.messages import Note
from estimator.problem.building import build_problem
from estimator.problem.problem import Problem
from estimator.report.words import Words
from estimator.result.checkpoint import Checkpoint
from estimator.result.folder import claim
from estimator.result.inputs import inputs_of
from estimator.result.result import conclude
from estimator.result.summary import versions
from estimator.series.table import name_key


def fit(
    source: FitSource,
    *,
    data: DataSource | None = None,
    out: str | Path | None = None,
    seed: int | None = None,
    ess: int | None = None,
    max_evaluations: int | None = None,
    prior_only: bool | None = None,
    set: Mapping[str, Any] | None = None,
    lang: str = "en",
    progress: Progress | None = None,
) -> Result:
    """Fit a fit file, or a dictionary with the same content.

    `data` replaces the file named under [data], and `set` changes values as --set does. With `out`,
    the result folder is written, and an interrupted fit carries on from where it was. `progress` is
    called with each stage's name and the share done, if known. Check `Result.converged`.
    """
    watch, words = Stopwatch(progress), Words(lang)
    with watch.stage("reading"):
        opened = open_fit(
            source, set, seed=seed, ess=ess, max_evaluations=max_evaluations, prior_only=prior_only
        )
        problem = build_problem(opened, open_data(opened, data))
    return run_fit(problem, None if out is None else Path(out), words, watch)


def seed_of(problem: Problem) -> tuple[int, int]:
    """A region's draws depend on the seed and its own name, and on no other region."""
    name = hashlib.sha256(name_key(problem.data.source.regions[0]).encode()).digest()
    return problem.fit.file.sampler.seed, int.from_bytes(name[:8])


def identity_of(problem: Problem) -> str:
    """Equal for two fits exactly when they would give the same result."""
    return json.dumps([inputs_of(problem).hash, versions()])


def run_fit(
    problem: Problem, out: Path | None, words: Words, watch: Stopwatch, notes: Iterable[Note] = ()
) -> Result:
    # The matrices are small, and BLAS threads would only fight the sampler's for the cores.
    with nullcontext() if out is None else claim(out) as claimed, threadpool_limits(1):
        checkpoint = claimed and Checkpoint(claimed.checkpoint, identity_of(problem))
        resumed, store = (checkpoint.load(), checkpoint.store) if checkpoint else (None, None)
        posterior = fit_posterior(problem, seed_of(problem), watch, resumed, store)
        result = as_result(conclude(posterior, seed_of(problem), watch, notes))
        if claimed:
            with watch.stage("writing"):
                claimed.publish(lambda folder: write_result(result, folder, words))
    return result
