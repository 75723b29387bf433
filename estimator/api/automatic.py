"""Choosing a fit for a data file that comes with no fit file."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from estimator.inference.least_squares import fit_least_squares
from estimator.messages import Note
from estimator.model import Model
from estimator.problem.building import build_problem
from estimator.problem.defaults import draft_fit
from estimator.problem.fitfile import Fit, load_fit
from estimator.problem.observed import prepare_data
from estimator.problem.residuals import Residuals
from estimator.problem.series_names import choose_series
from estimator.series.aggregation import recent
from estimator.series.settings import DataSettings
from estimator.series.table import Table

# Transmission is let vary on slight evidence, since too stiff a model is the more misleading error.
MEMORY, EVIDENCE = 0.3, 1.64
# A further series gets a slower walk of its own only where it would otherwise be near to not fitting.
STRONG_MEMORY, SLOWER = 0.55, 3
# Only for a series with a gross outlier. Elsewhere it would let a wave pass as either signal or noise,
# and the sampler crosses slowly between the two.
OUTLIERS = 0.02


@dataclass(frozen=True)
class Automatic:
    """What the user said. `changes` are applied last, as --set does."""

    model: Model
    settings: DataSettings
    columns: Mapping[str, str | None]
    cumulative: bool | None
    changes: Mapping[str, Any]

    def constant(self, table: Table, population: float) -> tuple[Fit, list[Note], int]:
        """The fit with no walk, what it assumes, and the weeks between the knots that a walk would have."""
        table.refuse_faults()
        draft = draft_fit(
            self.model,
            recent(table, self.settings, "window"),
            self.settings,
            choose_series(table, self.columns, self.cumulative),
            population,
        )
        content, notes = draft.content, draft.notes
        content["data"] |= self.settings.model_dump(by_alias=True, exclude_unset=True)
        if replaced := [
            f"{key} = {value}" for key, value in self.changes.items() if not key.startswith("sampler.")
        ]:
            notes.append(Note("assumed", f"These replace the defaults: {', '.join(replaced)}."))
        return load_fit(content, self.changes, "the default fit"), notes, draft.knot_weeks

    def choose(self, table: Table, population: float) -> tuple[Fit, list[Note]]:
        """Let R0 vary if the first series needs that, and then the reporting of any other that still does."""
        fit, notes, weeks = self.constant(table, population)
        gross = [n.about[0] for n in prepare_data(fit, table, ()).notes if n.code == "outlier"]
        for name in (name for name in gross if f"observe.{name}.outliers" not in self.changes):
            fit = fit.changed({f"observe.{name}.outliers": OUTLIERS})
            notes.append(Note("assumed", f"{OUTLIERS:.0%} of the values of {name} may be outliers."))
        if "R0" in self.changes or fit.file.sampler.prior_only:
            return fit, notes
        given = fit.file.parameters["R0"]
        start = given if isinstance(given, dict) else {"start": given}
        patterned, (first, *others) = _misses_in_runs(fit, table), fit.file.observe
        said = [f"R0 has the prior {start['start']}, and needs no random changes to fit."]
        if first in patterned:
            fit = fit.changed({"R0": start | {"walk": f"{weeks} weeks"}})
            said = [
                "Constant rates do not fit, "
                f"so R0 starts {start['start']} and may change every {weeks} weeks."
            ]
            patterned = _misses_in_runs(fit, table) if others else []
        for name in others:
            if name in patterned and f"observe.{name}.scale" not in self.changes:
                scale = {"start": fit.file.observe[name].scale or 1, "walk": f"{SLOWER * weeks} weeks"}
                fit = fit.changed({f"observe.{name}.scale": scale})
                said.append(
                    f"The ratio of {name} to {first} drifts, so it may change every {SLOWER * weeks} weeks."
                )
        return fit, [*notes, *(Note("assumed", sentence) for sentence in said)]


def _misses_in_runs(fit: Fit, table: Table) -> list[str]:
    """The series whose least-squares residuals are autocorrelated."""
    problem = build_problem(fit, table)
    with threadpool_limits(1):
        point, residuals = (
            fit_least_squares(problem, np.random.default_rng(0), starts=6).modes[0].point,
            Residuals(problem),
        )
    ends = np.cumsum([len(term.y) for term in problem.likelihood.values()])
    found = []
    for name, misses in zip(
        fit.file.observe, np.split(residuals(point, residuals.offset_at(point)), ends), strict=False
    ):
        memory = misses[1:] @ misses[:-1] / (misses @ misses + 1e-12)
        if (
            memory > (MEMORY if name == next(iter(fit.file.observe)) else STRONG_MEMORY)
            and memory * np.sqrt(len(misses)) > EVIDENCE
        ):
            found.append(name)
    return found
