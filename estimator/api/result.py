"""The result that a fit returns."""

from pathlib import Path

from estimator.report.figures import draw_figures
from estimator.report.fit_text import fit_text
from estimator.report.words import Words
from estimator.result.folder import claim
from estimator.result.result import StoredFit, read_fit, write_fit


class Result(StoredFit):
    """A finished fit.

    `summary` is the content of summary.json and `table` that of summary.csv. `tree` is the arviz
    DataTree. `lmfit` is lmfit's result; it is None once a result has been stored and loaded.
    """

    def save(self, folder: str | Path, *, lang: str = "en") -> None:
        """Write the result folder, replacing an earlier result there."""
        with claim(Path(folder)) as claimed:
            claimed.publish(lambda new: write_result(self, new, Words(lang)))

    def __str__(self) -> str:
        return fit_text(self)


def as_result(fit: StoredFit) -> Result:
    return Result(fit.summary, fit.tree, fit.inputs, fit.lmfit)


def write_result(fit: StoredFit, folder: Path, words: Words) -> None:
    write_fit(fit, folder)
    (folder / "figures").mkdir()
    for name, content in draw_figures(fit, words).items():
        (folder / "figures" / f"{name}.png").write_bytes(content)


def load_result(folder: "str | Path | Result") -> Result:
    """Open a result folder."""
    return folder if isinstance(folder, Result) else as_result(read_fit(Path(folder)))
