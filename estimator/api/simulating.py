"""Solving a model from given values."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from estimator.api.values import Given, initial_state, parameter_values, require_values
from estimator.arrays import Floats
from estimator.messages import InputError, Note, quote, suggest
from estimator.model import Model, load_model
from estimator.model.expressions import parse_constant
from estimator.model.stages import in_stages, with_stages
from estimator.solver.exact import exact_solution
from estimator.solver.lsoda import LsodaSolver
from estimator.solver.rk4 import Slope, rk4
from estimator.solver.system import System

METHODS = ("adaptive", "rk4", "exact", "stochastic")
MAX_TIMES = 1_000_000
MAX_STEPS = 2_000_000
DEFAULT_STEP = 0.01
TOLERANCE = 1e-11


def simulate(
    model: str | Path | Model,
    *,
    set: Given = None,
    initial: Given = None,
    times: str | Iterable[float],
    method: str = "adaptive",
    step: float | None = None,
    published: bool = False,
    plot: str | Path | None = None,
    stages: Mapping[str, int] | None = None,
    runs: int | None = None,
    seed: int | None = None,
    population: float | None = None,
) -> pd.DataFrame:
    """The compartments at `times`, starting from `initial` at t = 0. Any notes are in `attrs["notes"]`.

    `times` are numbers, or text such as "1,10,100" or "0:100:1". `method` is "adaptive", "rk4", "exact"
    or "stochastic", and `step` is for "rk4". `stages` gives compartments gamma-distributed stays.

    The stochastic method follows `runs` random outbreaks from `seed`, numbered in a column "run" if `runs`
    is given. A model in fractions needs the `population`. `attrs["probability_died_out"]` is the share of
    runs with nobody infected at the last time, and `attrs["probability_dies_out"]` the chance of no major
    outbreak, where that can be told.
    """
    loaded, wanted = in_stages(with_stages(load_model(model), stages, "--stages")), _times(times)
    values = parameter_values(loaded, set, published)
    require_values(loaded, loaded.rate_parameters, values)
    if not initial:
        names, infected = (
            list(loaded.totals(dict.fromkeys(own, 0))) for own in (loaded.compartments, loaded.infected)
        )
        raise InputError(
            "--initial",
            f"no starting state is given. Add --initial {names[0]}=... {(infected or names)[-1]}=...",
        )
    stops, start = np.unique(np.r_[0.0, wanted]), initial_state(loaded, initial, values)
    _check_options(method, step, {"--runs": runs, "--seed": seed, "--population": population})
    attributes: dict[str, float] = {}
    if method == "stochastic":
        # It needs the compiler, which is slow to import.
        from estimator.problem.random_runs import early_extinction, random_runs

        paths, gone = random_runs(
            loaded, values, start, stops, 1 if runs is None else runs, seed or 0, population
        )
        attributes |= {"probability_died_out": gone} if loaded.infected else {}
        said = [f"Nobody is infected at t = {stops[-1]:g} in {gone:.1%} of the runs."] * bool(
            runs and attributes
        )
        if (early := early_extinction(loaded, values, start, population)) is not None:
            attributes["probability_dies_out"] = early
            said.append(f"The probability that it dies out early, with no major outbreak, is {early:.1%}.")
        notes = [Note("died_out", " ".join(said))] * bool(said)
    else:
        path, notes = _solve(loaded, values, start, stops, method, step)
        paths = path[None]
    if paths.min() < -1e-6 * paths.max():
        lowest = loaded.compartments[paths.min(axis=(0, 1)).argmin()]
        notes.append(Note("negative_compartment", f"{lowest} falls below zero. Check the flows out of it."))
    else:
        paths = np.maximum(paths, 0.0)
    columns = np.concatenate(paths[:, np.searchsorted(stops, wanted)]).T
    frame = pd.DataFrame(
        {
            "t": np.tile(wanted, len(paths)),
            **loaded.totals(dict(zip(loaded.compartments, columns, strict=True))),
        }
    )
    if runs is not None:
        frame.insert(0, "run", np.arange(1, runs + 1).repeat(len(wanted)), allow_duplicates=True)
    if plot is not None:
        from estimator.reporting import canvas, model_figures

        canvas.save_figure(
            model_figures.simulation_figure(frame.iloc[:, int(runs is not None) :], len(paths)), Path(plot)
        )
    frame.attrs |= {"notes": notes, **attributes}
    return frame


def _check_options(method: str, step: float | None, random: Mapping[str, object]) -> None:
    if method not in METHODS:
        raise InputError("--method", f"{quote(method)} is not a method. {suggest(method, METHODS)}")
    if step is not None and method != "rk4":
        raise InputError(
            "--step", f"the {method} method chooses its own steps. Add --method rk4, or leave out --step."
        )
    for flag in (flag for flag, value in random.items() if value is not None and method != "stochastic"):
        raise InputError(
            flag,
            f"the {method} method leaves nothing to chance. Add --method stochastic, or leave out {flag}.",
        )


def _solve(
    model: Model, values: dict[str, float], start: Floats, stops: Floats, method: str, step: float | None
) -> tuple[Floats, list[Note]]:
    """Shape (stops, compartments)."""
    solver = LsodaSolver(System.of(model))
    task = solver.system.arrange(values, start, stops, tolerance=TOLERANCE)
    if method == "exact":
        path = exact_solution(model, values, start[:, 0], stops)
    else:
        path = solver.solve(task).states[:, :, 0]
    if not np.isfinite(path).all():
        raise InputError(
            model.place,
            f"the equations cannot be solved up to t = {stops[-1]:g}: "
            "a value grows without bound or is undefined. Check the values.",
        )
    if method == "rk4":
        return _by_rk4(solver.slope(task, 0), path, stops, DEFAULT_STEP if step is None else step)
    return path, []


def _by_rk4(slope: Slope, accurate: Floats, stops: Floats, step: float) -> tuple[Floats, list[Note]]:
    if not (0 < step < np.inf and stops[-1] / step <= MAX_STEPS):
        raise InputError(
            "--step",
            f"{step:g} is not a step that reaches t = {stops[-1]:g} within {MAX_STEPS:,} steps. "
            "Give a longer one.",
        )
    path = rk4(slope, accurate[0], stops, step)
    if not np.isfinite(path).all():
        raise InputError("--step", f"RK4 is unstable with a step of {step:g}. Give a shorter one.")
    error = np.abs(path - accurate).max() / np.abs(accurate).max()
    message = f"With a step of {step:g}, RK4 is off by {error:.1%} of the largest value. Shorten --step."
    return path, [Note("step_too_long", message)] if error > 1e-3 else []


def _times(times: str | Iterable[float]) -> Floats:
    if isinstance(times, str):
        found = np.concatenate([_range(part) for part in times.split(",")])
    else:
        found = np.array(list(times), dtype=float)
    if not (found.size and np.isfinite(found).all() and found.min() >= 0):
        raise InputError("--times", f"{quote(times)} are not times from 0 on. Write 1,10,100 or 0:100:1.")
    return found


def _range(text: str) -> Floats:
    parts = [parse_constant(part, "--times") for part in text.split(":")]
    if len(parts) == 1:
        return np.array(parts)
    first, last, step = (*parts, 1.0)[:3]
    if len(parts) > 3 or not (step > 0 and 0 <= (last - first) / step <= MAX_TIMES):
        raise InputError(
            "--times",
            f"{quote(text)} is not a range of up to {MAX_TIMES:,} times. Write first:last:step, "
            "as in 0:100:1.",
        )
    return np.round(first + step * np.arange(int((last - first) / step + 1e-9) + 1), 12)
