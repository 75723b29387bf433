"""The few sentences that a health officer reads first."""

from collections.abc import Callable
from functools import partial

import numpy as np

from estimator.reporting.fit_figures import draws_of
from estimator.reporting.fit_text import dies_out_by_luck, has_doubtful_end
from estimator.reporting.words import Words
from estimator.result.result import StoredFit

STEADY = 0.02  # an effective R that is surely this near to 1 is no growth to speak of


def _interval(row: dict[str, float], show: Callable[[float], str]) -> dict[str, str]:
    return {name: show(row[key]) for name, key in (("middle", "q50"), ("low", "q2.5"), ("high", "q97.5"))}


def _numbers(row: dict[str, float], words: Words) -> dict[str, str]:
    """With more digits where the ends of the interval would look the same."""
    options = [_interval(row, partial(words.number, digits=digits)) for digits in (3, 4, 5)]
    return next((shown for shown in options if shown["low"] != shown["high"]), options[0])


def opening_sentences(fit: StoredFit, words: Words) -> list[str]:
    summary, rows = fit.summary, fit.summary["quantities"]
    first = (
        "says_R0_level" if summary["R0_is_level"] else "says_R0_start" if summary["rates_vary"] else "says_R0"
    )
    sentences = [words(first, **_numbers(rows["R0"], words))]
    if "R_effective_latest" in rows:
        chance = words.probability(summary["probability_R_effective_latest_above_1"])
        now = rows["R_effective_latest"]
        steady = all(abs((now[end] or 0) - 1) < STEADY for end in ("q2.5", "q97.5"))
        sentences.append(
            words("says_steady" if steady else "says_now", chance=chance, **_numbers(now, words))
        )
        if has_doubtful_end(fit):
            sentences.append(words("says_doubtful_end"))
    if (fades := dies_out_by_luck(summary)) is not None:
        sentences.append(words("says_fades", chance=words.probability(fades)))
    return [*sentences, _long_run(fit, words)]


def _long_run(fit: StoredFit, words: Words) -> str:
    summary, rows, varies = fit.summary, fit.summary["quantities"], fit.summary["rates_vary"]
    if any(note.code == "snapshot" for note in fit.warnings):
        return words("says_assumed_steady")
    if summary["closed"]:
        if varies or "attack_rate" not in rows:
            return words("says_closed_varying")
        return words("says_closed", **_interval(rows["attack_rate"], words.percent))
    suffix = "_latest" * varies
    infected = [
        draws_of(fit, key) for name in fit.model.infected if (key := f"equilibrium{suffix}[{name}]") in rows
    ]
    if not infected or np.isnan(infected[0]).mean() > 0.5:
        return words("says_unsettled")
    # A draw that settles nowhere cycles, and so persists.
    persists = float(np.mean(sum(infected) != 0))
    sentence = words(
        "says_dies_out" if persists < 0.025 else "says_persists", chance=words.probability(persists)
    )
    if persists >= 0.025 and f"infected_share{suffix}" in rows:
        sentence += " " + words("says_level", **_interval(rows[f"infected_share{suffix}"], words.percent))
    return f"{sentence} {words('says_if_lasting')}" if varies else sentence
