"""Commands that write results to files."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from tubercle.cli.options import PATH, database, workers_option


def protect_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options of disclosure control, and pass them on as one `protect`."""

    @click.option("--protect", is_flag=True, help="Withhold small counts and round the rest.")
    @click.option("--threshold", type=int, help="The largest count withheld.  [default: 7]")
    @click.option("--round", "rounding", type=int, help="Round counts to this.  [default: 5]")
    @wraps(command)
    def with_protection(
        protect: bool, threshold: int | None, rounding: int | None, **rest: Any
    ) -> None:
        from tubercle.api.reports import protection

        options = {"threshold": threshold, "rounding": rounding}
        given = {name: value for name, value in options.items() if value is not None}
        command(protect=protection(**given) if protect or given else False, **rest)

    return with_protection


@click.command()
@click.argument("run", required=False)
@click.option(
    "--out",
    type=PATH,
    required=True,
    help="For a run, a .html, .pptx or .docx file; else a folder.",
)
@click.option("--place", help="Narrow a run's report to a region or district.")
@click.option("--figures", type=PATH, metavar="DIR", help="Also save figures as SVG and PNG.")
@workers_option
@protect_options
def report(run: str | None, out: Path, **options: Any) -> None:
    """Write a run's page, slides or document, or a site for the whole database."""
    click.echo(f"Wrote {database().report(run, out, **options)}")


@click.command()
@click.argument("run")
@click.option("--out", type=PATH, required=True, help="A file ending in .xlsx, .csv or .parquet.")
@click.option(
    "--table",
    metavar="NAME",
    help="estimates, curves, draws or a plan's budget. Default: estimates; in a workbook, all.",
)
@protect_options
def export(run: str, out: Path, **options: Any) -> None:
    """Write a run's results as a workbook, CSV or Parquet."""
    click.echo(f"Wrote {database().export(run, out, **options)}")


COMMANDS = (report, export)
