"""The commands that fit."""

from pathlib import Path
from typing import Annotated

import typer

from estimator.cli.options import INCOMPLETE, Data, Ess, Json, Lang, Quiet, Seed, Set, pairs
from estimator.cli.progress import show_progress, tell


def fit(
    file: Annotated[Path, typer.Argument(metavar="FIT.toml", help="A fit file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The result folder.")],
    data: Data = None,
    seed: Seed = None,
    ess: Ess = None,
    max_evaluations: Annotated[
        int | None, typer.Option(help="Give up after this many.  [default: 6000000]")
    ] = None,
    set_: Set = None,
    prior_only: Annotated[
        bool, typer.Option("--prior-only", help="Show what the priors imply, without the data.")
    ] = False,
    lang: Lang = "en",
    quiet: Quiet = False,
    json: Json = False,
) -> None:
    """Fit a model to data, and write a result folder."""
    from estimator.api import fitting
    from estimator.files.json import to_json

    with show_progress(quiet) as progress:
        result = fitting.fit(
            file,
            data=data,
            out=out,
            seed=seed,
            ess=ess,
            max_evaluations=max_evaluations,
            prior_only=prior_only or None,
            set=pairs(set_),
            lang=lang,
            progress=progress,
        )
    tell(result.notes, quiet)
    print(to_json(result.summary) if json else f"{result}\n", end="")
    if not result.converged:
        raise typer.Exit(INCOMPLETE)
