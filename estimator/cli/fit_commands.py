"""The commands that fit, and that write a fit's report."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from estimator.cli import options as o
from estimator.cli.progress import show_progress, tell
from estimator.messages import Note


def _column(role: str) -> Any:
    return typer.Option(metavar="COLUMN|none", help=f"With no fit file: the column of {role}.")


@contextmanager
def _resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        print("Interrupted. Run the same command again to carry on from here.", file=sys.stderr)
        raise typer.Exit(o.INTERRUPTED) from None


def fit(
    file: Annotated[Path, typer.Argument(metavar="FIT.toml|DATAFILE", help="A fit file, or data alone.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The result folder.")],
    data: o.Data = None,
    model: o.ModelName = None,
    population: o.Population = None,
    cases: Annotated[str | None, _column("new cases")] = None,
    deaths: Annotated[str | None, _column("deaths")] = None,
    recoveries: Annotated[str | None, _column("recoveries")] = None,
    active: Annotated[str | None, _column("those ill at the time")] = None,
    cumulative: Annotated[
        bool | None, typer.Option(help="With no fit file: whether those are running totals.")
    ] = None,
    time: Annotated[list[str] | None, typer.Option(metavar="COLUMN", help="The time column.")] = None,
    where: o.Where = None,
    first: o.From = None,
    last: o.To = None,
    region: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Fit each region of this column.")
    ] = None,
    set_: o.Set = None,
    seed: o.Seed = None,
    ess: o.Ess = None,
    max_evaluations: Annotated[
        int | None, typer.Option(help="Give up after this many.  [default: 6000000]")
    ] = None,
    prior_only: Annotated[
        bool, typer.Option("--prior-only", help="Show what the priors imply, without the data.")
    ] = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
    lang: Annotated[str, typer.Option(metavar="en|id", help="The language of the report.")] = "en",
    quiet: o.Quiet = False,
    json: o.Json = False,
) -> None:
    """Fit a model to data, and write a result folder with its report."""
    from estimator.api import fitting, regions
    from estimator.api.engines import Engine
    from estimator.api.sources import open_source
    from estimator.files.json import to_json
    from estimator.inference.stopwatch import Stopwatch
    from estimator.reporting.fit_text import regions_text
    from estimator.reporting.words import Words
    from estimator.solver.threads import core_count

    changes = o.changes(set_, where, first, last, region) | ({"data.time": time} if time else {})
    changes = fitting.with_sampler(
        changes, seed=seed, ess=ess, max_evaluations=max_evaluations, prior_only=prior_only or None
    )
    columns = {"cases": cases, "deaths": deaths, "recoveries": recoveries, "active": active}
    words, engine = Words(lang), Engine(workers, scheduler)
    told: list[Note] = []

    def announce(notes: list[Note]) -> None:
        told.extend(notes)
        tell(notes, quiet)

    with _resumable(), show_progress(quiet) as progress:
        watch = Stopwatch(progress, announce)
        with watch.stage("reading"):
            opened = open_source(
                file,
                data,
                changes,
                model=model,
                population=population,
                columns=columns,
                cumulative=cumulative,
            )
        if opened.settings.region:
            if progress:
                progress("regions", None)
                progress.batches = -(-len(opened.regions) // (workers or core_count()))
            table = regions.run_regions(opened, out, words, engine, progress, announce)
            text, found = regions_text(table), table.to_dict("records")
            complete, notes = (table["status"] == "ok").all(), table.attrs["notes"]
        else:
            result = fitting.fit_single(opened, out, words, watch)
            text, found, complete, notes = str(result), result.summary, result.converged, result.notes
    tell((note for note in notes if note not in told), quiet)
    print(to_json(found) if json else f"{text}\n", end="")
    if not complete:
        raise typer.Exit(o.INCOMPLETE)


def report(
    folder: o.Folder,
    lang: Annotated[
        str | None, typer.Option(metavar="en|id", help="The language.  [default: as it was]")
    ] = None,
) -> None:
    """Write a result's report again, and print its path."""
    from estimator.api import reports

    print(reports.report(folder, lang=lang))
