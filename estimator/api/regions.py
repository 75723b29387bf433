"""Fitting every region of a file, so that no region's trouble touches another."""

import hashlib
import json
import re
import unicodedata
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from estimator.api.engines import Engine, Failure, Job
from estimator.api.fitting import run_fit, with_sampler
from estimator.api.result import REPORT_FILE, add_files, result_files, rewrite_report, words_of
from estimator.api.sources import Case, DataSource, FitSource, Opened, open_source
from estimator.files.json import to_json
from estimator.files.spreadsheet_text import to_csv
from estimator.inference.posterior import Progress, Stopwatch
from estimator.messages import InputError
from estimator.model import Model
from estimator.reporting.overview import render_overview
from estimator.reporting.words import Words
from estimator.result.folder import RESULT_FILES, Claim, claim, refuse_foreign
from estimator.result.result import is_whole, read_summary
from estimator.result.summary import FORMAT, versions
from estimator.series.table import name_key

INDEX_FILE, TABLE_FILE, OVERVIEW_FILE = "regions.json", "regions.csv", "index.html"
RUN_FILES = (INDEX_FILE, TABLE_FILE, OVERVIEW_FILE, "regions", "forecast.csv", "scenarios.csv")
_NUMBERS = {
    f"{name}{end}": (quantity, key)
    for name, quantity in (("R0", "R0"), ("R_now", "R_effective_latest"))
    for end, key in (("", "q50"), ("_low", "q2.5"), ("_high", "q97.5"))
}
COLUMNS = ("region", "status", *_NUMBERS, "verdict", "fits", "warnings", "reason", "folder")


def fit_regions(
    source: FitSource,
    *,
    out: str | Path,
    region: str | None = None,
    data: DataSource | None = None,
    model: str | Path | Model | None = None,
    population: float | DataSource | None = None,
    columns: Mapping[str, str | None] | None = None,
    cumulative: bool | None = None,
    set: Mapping[str, Any] | None = None,
    seed: int | None = None,
    ess: int | None = None,
    max_evaluations: int | None = None,
    lang: str = "en",
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Fit each region into its own folder under `out`, and return the table of regions.csv.

    The arguments are those of `fit`; `population` may also be a column, or a table of regions.
    A region that is unchanged since the last run into `out` is not fitted again. Check `status`.
    """
    changes = with_sampler(set, seed=seed, ess=ess, max_evaluations=max_evaluations) | (
        {"data.region": region} if region else {}
    )
    opened = open_source(
        source, data, changes, model=model, population=population, columns=columns, cumulative=cumulative
    )
    return run_regions(opened, Path(out), Words(lang), Engine(workers, scheduler), progress)


def folder_name(region: str) -> str:
    """Letters and digits only, so that it cannot lead elsewhere, and a hash, so that it cannot collide."""
    letters = unicodedata.normalize("NFKD", region).encode("ascii", "ignore").decode().lower()
    stem = "-".join(re.findall("[a-z0-9]+", letters))[:40] or "region"
    return f"{stem}-{hashlib.sha256(name_key(region).encode()).hexdigest()[:10]}"


def run_regions(
    opened: Opened, out: Path, words: Words, engine: Engine, progress: Progress | None
) -> pd.DataFrame:
    rows: dict[str, dict[str, Any]] = {}
    count = len({*opened.table.regions, *(fault.region for fault in opened.table.faults)})
    opened.check()
    with claim(out, RUN_FILES) as run:

        def place(region: str) -> Claim:
            path = run.path / "regions" / folder_name(region)
            return Claim(path, path.with_name(f".estimator-{path.name}"), RESULT_FILES)

        def finish(region: str, outcome: Failure | None) -> None:
            rows[region] = _row(region, outcome or read_summary(place(region).path))
            if progress:
                progress(f"{region}: {rows[region]['status']}", len(rows) / count)

        def jobs() -> Iterator[tuple[str, Job]]:
            for region, case in opened.cases():
                order.append(region)
                try:
                    if isinstance(case, InputError):
                        raise case
                    place(region).recover()
                    refuse_foreign(place(region).path, RESULT_FILES)
                except InputError as error:
                    finish(region, Failure("bad_input", str(error)))
                    continue
                stamp = hashlib.sha256(
                    json.dumps([case.fingerprint, words.lang, versions()]).encode()
                ).hexdigest()
                if _is_current(place(region).path, stamp):
                    finish(region, None)
                else:
                    yield (
                        region,
                        partial(
                            _fit_one,
                            case,
                            words,
                            stamp,
                            None if engine.scheduler else place(region).checkpoint,
                        ),
                    )

        order: list[str] = []
        run.path.mkdir(exist_ok=True)
        if not (run.path / INDEX_FILE).exists():
            add_files(run.path, {INDEX_FILE: to_json({"format": FORMAT, "regions": []}).encode()})
        (run.path / "regions").mkdir(exist_ok=True)
        for region, outcome in engine.run(jobs()):
            if not isinstance(outcome, Failure):
                place(region).publish(outcome)
                for stale in ("forecast.csv", "scenarios.csv"):
                    (run.path / stale).unlink(missing_ok=True)
            finish(region, outcome if isinstance(outcome, Failure) else None)
        listed = [rows[region] for region in order]
        table = pd.DataFrame(listed, columns=list(COLUMNS)).astype(dict.fromkeys(_NUMBERS, float))
        texts = {
            TABLE_FILE: to_csv(table),
            OVERVIEW_FILE: render_overview(listed, words),
            INDEX_FILE: to_json({"format": FORMAT, "regions": listed}),
        }
        add_files(run.path, {name: text.encode() for name, text in texts.items()})
    return table


def _fit_one(case: Case, words: Words, stamp: str, checkpoint: Path | None) -> dict[str, bytes]:
    """The files come back as bytes, so a worker needs no shared disk."""
    watch = Stopwatch()
    result = run_fit(*case.problem(), watch, checkpoint)
    result.summary["job_hash"] = stamp
    return result_files(result, words)


def _is_current(folder: Path, stamp: str) -> bool:
    try:
        return (
            read_summary(folder).get("job_hash") == stamp
            and (folder / REPORT_FILE).is_file()
            and is_whole(folder)
        )
    except InputError:
        return False


def _row(region: str, found: Mapping[str, Any] | Failure) -> dict[str, Any]:
    row: dict[str, Any] = {
        **dict.fromkeys((*COLUMNS, "sketch")),
        "region": region,
        "reason": "",
        "warnings": "",
        "folder": "",
    }
    if isinstance(found, Failure):
        return row | {"status": found.status, "reason": found.reason}
    quantities, warnings = found["quantities"], found["warnings"]
    return row | {
        "status": "ok" if found["converged"] else "not_converged",
        **{column: quantities.get(name, {}).get(key) for column, (name, key) in _NUMBERS.items()},
        "verdict": quantities["R0"]["verdict"],
        "fits": found["fits"],
        "warnings": " ".join(dict.fromkeys(warning["code"] for warning in warnings)),
        "reason": next((w["message"] for w in warnings if w["code"] in ("not_converged", "poor_fit")), ""),
        "folder": f"regions/{folder_name(region)}",
        "sketch": found["sketch"],
    }


def is_run(folder: object) -> bool:
    return isinstance(folder, str | Path) and (Path(folder) / INDEX_FILE).is_file()


def listed_regions(folder: Path) -> list[dict[str, Any]]:
    """The rows of a run.

    Each `folder` is worked out afresh from the name, so a stored one cannot lead elsewhere.
    """
    try:
        index = json.loads((folder / INDEX_FILE).read_bytes())
        rows = (
            []
            if index["format"] > FORMAT
            else [
                row | {"folder": row["folder"] and f"regions/{folder_name(row['region'])}"}
                for row in index["regions"]
            ]
        )
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(
            str(folder / INDEX_FILE),
            f"the file is damaged ({error}). Run the fit again; finished regions are kept.",
        ) from None
    if not rows:
        raise InputError(
            str(folder),
            "the run here is unfinished, or from a newer version. Run the fit again, or upgrade estimator.",
        )
    return rows


def report(folder: str | Path, *, lang: str | None = None) -> Path:
    """Write the report of a result folder again, or all those of a run of regions, and return the page's
    path.
    """
    folder = Path(folder)
    if not is_run(folder):
        return rewrite_report(folder, lang)
    with claim(folder, RUN_FILES, replacing=False):
        rows, words = listed_regions(folder), words_of(folder, lang, OVERVIEW_FILE)
        for row in filter(lambda row: row["folder"], rows):
            rewrite_report(folder / row["folder"], words.lang)
        add_files(folder, {OVERVIEW_FILE: render_overview(rows, words).encode()})
    return folder / OVERVIEW_FILE
