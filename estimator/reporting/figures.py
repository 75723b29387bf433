"""The set of pictures that a fit gets."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from estimator.reporting import canvas, check_figures, fit_figures, model_figures
from estimator.reporting.words import Words
from estimator.result.result import StoredFit


def draw_figures(fit: StoredFit, words: Words, forecast: Mapping[str, Any] | None = None) -> dict[str, bytes]:
    """PNG files by name."""
    drawers: dict[str, Callable[[StoredFit, Words], Figure | None]] = {
        "fit": fit_figures.fit_figure,
        "R_over_time": fit_figures.course_figure,
        "R0": fit_figures.r0_figure,
        "equilibrium": fit_figures.equilibrium_figure,
        "equilibrium_latest": partial(fit_figures.equilibrium_figure, prefix="equilibrium_latest"),
        "prior_and_posterior": check_figures.priors_figure,
        "pairs": check_figures.pairs_figure,
        "diagnostics": check_figures.diagnostics_figure,
        "flows": lambda fit, _: model_figures.flow_diagram(fit.model),
    }
    if forecast:
        drawers["forecast"] = partial(fit_figures.forecast_figure, forecast=forecast)
    return {
        name: canvas.to_bytes(figure)
        for name, draw in drawers.items()
        if (figure := draw(fit, words)) is not None
    }
