"""Commands that say what exists, and show it at work."""

from __future__ import annotations

import sys
from pathlib import Path

import click

from tubercle.cli.options import PATH, database, json_option


@click.command()
@click.argument("dataset", required=False)
@json_option
def datasets(dataset: str | None, as_json: bool) -> None:
    """List the datasets, or the columns of one."""
    from tubercle.cli.output import print_records

    if dataset:
        records = [
            {
                "column": field.name,
                "type": field.type,
                "role": "key" if field.key else "required" if field.required else None,
                "meaning": field.comment,
            }
            for field in database().dataset(dataset).fields
        ]
    else:
        records = [
            {"name": layout.name, "key": ", ".join(layout.key), "description": layout.description}
            for layout in database().datasets()
        ]
    print_records(records, as_json, "No dataset is installed.")


@click.command()
@json_option
def analyses(as_json: bool) -> None:
    """List the analyses."""
    from tubercle.cli.output import print_records

    records = [{"name": name, "description": text} for name, text in database().analyses().items()]
    print_records(records, as_json, "No analysis is installed.")


@click.command()
@click.argument("dataset")
@click.option("--out", type=PATH, help="A .csv file, or an .xlsx workbook with drop-down lists.")
@click.option("--rows", type=click.IntRange(min=0), help="Fill it with this many synthetic rows.")
def template(dataset: str, out: Path | None, rows: int | None) -> None:
    """Write a blank file for a dataset, or one with synthetic rows.

    Without --out, it prints CSV.
    """
    import shutil
    import tempfile

    if out:
        database().template(dataset, out, rows=rows)
        click.echo(f"Wrote {out}, with synthetic rows" if rows else f"Wrote {out}", err=True)
        return
    with tempfile.TemporaryDirectory() as folder:
        path = database().template(dataset, Path(folder) / "template.csv", rows=rows)
        with path.open("rb") as file:
            shutil.copyfileobj(file, sys.stdout.buffer)


@click.command()
@click.argument("analysis")
def spec(analysis: str) -> None:
    """Print a commented spec to edit."""
    click.echo(database().spec(analysis), nl=False)


@click.command()
@click.argument("folder", metavar="[DIR]", type=PATH, default="tubercle-demo")
def demo(folder: Path) -> None:
    """Load synthetic data, run every analysis and write the reports.

    The demo has a database of its own in DIR (default: tubercle-demo), and ignores --db.
    """
    from tubercle.api.demo import DATABASE
    from tubercle.cli.story import Story

    database(folder / DATABASE).demo(folder, watch=Story(folder / DATABASE).tell)


COMMANDS = (datasets, analyses, template, spec, demo)
