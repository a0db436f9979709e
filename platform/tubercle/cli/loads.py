"""Commands that load data, list loads and undo them."""

from __future__ import annotations

import glob
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tubercle.cli.options import PATH, as_of_option, database, json_option

if TYPE_CHECKING:
    from tubercle.loads.plan import Plan
    from tubercle.loads.summary import Load

_TALLIES = ("added", "changed", "unchanged", "removed", "rejected")
_MOST_CHANGES_SHOWN = 20

findings_option = click.option(
    "--findings", type=PATH, help="Write every finding, row by row, to a .csv or .xlsx file."
)


@click.command()
@click.argument("dataset")
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=PATH)
@click.option("--source", default="default", help="Who sent it. Each source has its own rows.")
@click.option("--mapping", type=PATH, help="A TOML file of columns, codes and formats; or who.")
@click.option(
    "--covers",
    metavar="[PLACE:]PERIOD[..PERIOD]",
    multiple=True,
    help="Declare periods complete, so that no row means no case. Without PLACE it is for the "
    "places in the files; * is every place that the source has sent.",
)
@click.option(
    "--replace", is_flag=True, help="Remove stored rows that the files' places and periods lack."
)
@click.option("--force", is_flag=True, help="Allow many rows to be removed or moved.")
@click.option("--strict", is_flag=True, help="Refuse the load if there is any finding.")
@click.option("--dry-run", is_flag=True, help="Say what would happen, and change nothing.")
@click.option("--suggest-mapping", is_flag=True, help="Print a mapping to edit, and load nothing.")
@findings_option
@json_option
def ingest(
    dataset: str,
    files: tuple[Path, ...],
    suggest_mapping: bool,
    dry_run: bool,
    force: bool,
    findings: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Load files into a dataset, all or nothing."""
    from tubercle.core.errors import TubercleError

    db = database()
    files = tuple(file for pattern in files for file in _matching(pattern))
    if suggest_mapping:
        click.echo(db.suggest_mapping(dataset, files[0], mapping=options["mapping"]), nl=False)
        return
    if findings and findings.suffix.lower() not in (".csv", ".xlsx"):
        raise click.UsageError("--findings takes a file that ends in .csv or .xlsx.")
    if dry_run:
        plan = db.plan(dataset, *files, **options)
        obstacle = plan.obstacle(force)
        print_plan(plan, findings, as_json, reasons=obstacle is None)
        if obstacle:
            raise obstacle
        return
    try:
        load = db.ingest(dataset, *files, force=force, **options)
    except TubercleError as error:
        if (refused := getattr(error, "plan", None)) and findings:
            _write_findings(refused, findings)
        elif refused and refused.load.findings:
            click.echo("To list the findings row by row, add --findings FILE.", err=True)
        raise
    print_load(load, as_json)
    if findings and load.load_id:
        _write_findings(load.load_id, findings)
    elif load.findings and not as_json:
        click.echo(f"  To list them all: tubercle loads {load.load_id} --findings FILE", err=True)


@click.command()
@click.argument("file", required=False, type=PATH)
@click.option("--dry-run", is_flag=True, help="Check the definitions, and store nothing.")
@as_of_option
@json_option
def define(file: Path | None, dry_run: bool, as_of: str | None, as_json: bool) -> None:
    """Store the programme's own columns, datasets, indicators and fiscal year.

    FILE is TOML. Without it, the stored definitions are printed in the same form.
    """
    from tubercle.cli.output import print_json, remark, say
    from tubercle.core.toml_lines import inline

    if as_of if file else dry_run:
        raise click.UsageError("--dry-run needs a FILE, and --as-of is for printing without one.")
    if file:
        print_load(database().define(file, dry_run=dry_run), as_json)
        return
    stored = database().definitions(as_of=as_of)
    if as_json:
        print_json(stored)
    elif stored:
        say("\n".join(f"{name} = {inline(value)}" for name, value in stored.items()))
    else:
        remark("Nothing has been defined.")


@click.command()
@click.argument("load", type=click.IntRange(max=2**31 - 1))
@json_option
def retract(load: int, as_json: bool) -> None:
    """Undo a load with a new one."""
    print_load(database().retract(load), as_json)


@click.command()
@click.argument("load", required=False, type=click.IntRange(0, 2**31 - 1))
@findings_option
@json_option
def loads(load: int | None, findings: Path | None, as_json: bool) -> None:
    """List the loads, or show one."""
    from tubercle.cli.output import print_records

    if load is not None and findings:
        count = len(database().findings(load, findings))
        click.echo(f"Wrote the findings of load {load} to {findings}: {count:,} in all.")
        return
    if load is not None:
        _show_load(load, as_json)
        return
    if findings:
        raise click.UsageError("Say which load: tubercle loads N --findings FILE.")
    rows = database().loads()
    shown = (
        "load_id",
        "loaded_at",
        "dataset",
        "source",
        "action",
        *_TALLIES,
        "files",
        "retracted_by",
    )
    records = [{name: row[name] for name in (row if as_json else shown)} for row in rows]
    print_records(records, as_json, "Nothing has been loaded.")


def _matching(pattern: Path) -> list[Path]:
    """The files that a name such as *.xlsx stands for, since Windows' shells pass it on as it is.

    A name that matches nothing is kept, to be refused where it is read.
    """
    if pattern.exists():
        return [pattern]
    # Brackets are more often part of a name, as in "Returns [2024]", than a choice of letters.
    for text in (str(pattern).replace("[", "[[]"), str(pattern)):
        found = map(Path, glob.glob(text, recursive=True))  # noqa: PTH207
        # Excel keeps a hidden ~$ file beside each workbook that is open.
        if files := sorted(file for file in found if not file.name.startswith("~$")):
            return files
    return [pattern]


def _write_findings(load: int | Plan, out: Path) -> None:
    click.echo(
        f"Wrote the findings to {out}: {len(database().findings(load, out)):,} in all.", err=True
    )


def _show_load(load_id: int, as_json: bool) -> None:
    from tubercle.cli.output import say

    load = database().load(load_id)
    print_load(load, as_json)
    for file in () if as_json else load.files:
        say(f"{file['file']}, SHA-256 {file['sha256']}, was read with")
        for name, how in file["reading"].items():
            if how:
                say(f"  {name}: {_in_words(how)}")


def _in_words(value: object) -> str:
    if isinstance(value, dict):
        forms = {name: "{} ({})" if isinstance(value[name], dict) else "{} = {}" for name in value}
        return ", ".join(form.format(name, _in_words(value[name])) for name, form in forms.items())
    if isinstance(value, list):
        return "; ".join(map(_in_words, value))
    return json.dumps(value, ensure_ascii=False)


def print_load(load: Load, as_json: bool = False) -> None:
    from tubercle.cli.output import print_json, remark, say
    from tubercle.core.display import plural

    if as_json:
        print_json(load)
        return
    title = "Dry run" if load.load_id is None else f"Load {load.load_id}"
    tallies = ", ".join(f"{getattr(load, name):,} {name}" for name in _TALLIES)
    title += f", which undoes load {load.retracts}" if load.retracts else ""
    say(f"{title} ({load.dataset}, source {load.source}): {tallies}.")
    for finding in load.findings[:5]:
        remark(f"  {finding}")
    if len(load.findings) > 5:
        remark(f"  and {plural(len(load.findings) - 5, 'more kind')} of finding")
    for note in (*load.notes, *load.ignored_note()):
        remark(f"  {note}")


def print_plan(plan: Plan, findings: Path | None, as_json: bool, reasons: bool = True) -> None:
    """Print what a plan would do and, with `reasons`, what stands in its way."""
    from tubercle.cli.output import print_json, print_records, remark

    concerns = [each.message for each in plan.concerns]
    if as_json:
        details = {"refusal": plan.refusal, "concerns": concerns, "changes": plan.changes}
        print_json(vars(plan.load) | details)
    else:
        print_load(plan.load)
        if plan.changes:
            print_records(plan.changes[:_MOST_CHANGES_SHOWN], False, "")
        if len(plan.changes) > _MOST_CHANGES_SHOWN:
            remark("For more of the changes, add --json.")
        for reason in filter(None, [*concerns, plan.refusal]) if reasons else ():
            remark(reason)
    if findings:
        _write_findings(plan, findings)


COMMANDS = (ingest, define, loads, retract)
