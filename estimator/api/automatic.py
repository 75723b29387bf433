"""Choosing a fit for a data file that comes with no fit file."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimator.inference.least_squares import fit_least_squares
from estimator.messages import Note
from estimator.model import Model
from estimator.problem.building import build_problem
from estimator.problem.defaults import draft_fit
from estimator.problem.fitfile import Fit, load_fit
from estimator.problem.residuals import Residuals
from estimator.problem.series_names import choose_series
from estimator.series.settings import DataSettings
from estimator.series.table import Table

# Transmission is let vary on slight evidence, since too stiff a model is the more misleading error.
MEMORY, EVIDENCE = 0.3, 1.64


@dataclass(frozen=True)
class Automatic:
    """What the user said. `changes` are applied last, as --set does."""

    model: Model
    settings: DataSettings
    columns: Mapping[str, str | None]
    cumulative: bool | None
    changes: Mapping[str, Any]

    def choose(self, table: Table, population: float) -> tuple[Fit, list[Note]]:
        table.refuse_faults()
        draft = draft_fit(
            self.model, table, self.settings, choose_series(table, self.columns, self.cumulative), population
        )
        content, notes = draft.content, draft.notes
        content["data"] |= self.settings.model_dump(by_alias=True, exclude_unset=True)
        if self.changes:
            notes = [
                *notes,
                Note(
                    "assumed",
                    f"These replace the defaults: {', '.join(f'{k} = {v}' for k, v in self.changes.items())}.",
                ),
            ]
        constant = load_fit(content, self.changes, "the default fit")
        if "R0" in self.changes or constant.file.sampler.prior_only:
            return constant, notes
        if not _misses_in_runs(constant, table):
            said = f"No further change in transmission is needed to fit. R0 has the prior {_start(content)['start']}."
            return constant, [*notes, Note("assumed", said)]
        varying = constant.changed({"R0": _start(constant.content) | {"walk": draft.walk}})
        said = f"Constant rates do not fit, so R0 starts {_start(content)['start']} and may change every {draft.walk}."
        return varying, [*notes, Note("assumed", said)]


def _start(content: Mapping[str, Any]) -> dict[str, Any]:
    given = content["parameters"]["R0"]
    return given if isinstance(given, dict) else {"start": given}


def _misses_in_runs(fit: Fit, table: Table) -> bool:
    problem = build_problem(fit, table)
    point, residuals = fit_least_squares(problem, np.random.default_rng(0)).modes[0].point, Residuals(problem)
    misses = residuals(point, residuals.offset_at(point))[: len(problem.terms[0].y)]
    memory = misses[1:] @ misses[:-1] / (misses @ misses + 1e-12)
    return bool(memory > MEMORY and memory * np.sqrt(len(misses)) > EVIDENCE)
