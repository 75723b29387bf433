"""The set of pictures that a fit gets."""

from estimator.report import canvas, fit_figures
from estimator.report.words import Words
from estimator.result.result import StoredFit


def draw_figures(fit: StoredFit, words: Words) -> dict[str, bytes]:
    """PNG files by name."""
    figures = {
        "fit": fit_figures.fit_figure(fit, words),
        "R_over_time": fit_figures.course_figure(fit, words),
        "R0": fit_figures.r0_figure(fit, words),
        "equilibrium": fit_figures.equilibrium_figure(fit, words),
        "equilibrium_latest": fit_figures.equilibrium_figure(fit, words, "equilibrium_latest"),
    }
    return {name: canvas.to_bytes(figure) for name, figure in figures.items() if figure is not None}
