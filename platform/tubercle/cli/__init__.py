"""The `tubercle` command.

Command modules import only click at the top, so that `--help` is instant.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import click

from tubercle.core.errors import explained
from tubercle.core.process import tune

_MODULES = "app catalogue database loads provenance pulls reports review runs schedules"


class _Commands(click.Group):
    def main(self, args: Sequence[str] | None = None, *others: Any, **options: Any) -> Any:
        """Take the arguments as they were typed, but for a ~ that stands for the home folder.

        Windows' shells expand nothing. Left to read the arguments itself, click would make up for
        that in all of them, and turn `--pattern "*.xlsx"` into the names of files.
        """
        if args is None:
            args = [_with_home(word) for word in sys.argv[1:]]
        return super().main(args, *others, **options)

    def invoke(self, ctx: click.Context) -> Any:
        """Turn failures into messages. TUBERCLE_DEBUG keeps the traceback."""
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, click.Abort, BrokenPipeError):
            raise
        except Exception as error:
            if os.environ.get("TUBERCLE_DEBUG"):
                raise
            if _was_interrupted(error):
                raise click.Abort from None
            from tubercle.cli.output import printable

            raise click.ClickException(printable(explained(error))) from None


def _with_home(word: str) -> str:
    return f"{Path.home()}{word[1:]}" if word[:2] in ("~", "~/", "~\\") else word


def _was_interrupted(error: BaseException | None) -> bool:
    """DuckDB and some imports turn Ctrl-C into an error of their own."""
    while error is not None:
        if isinstance(error, KeyboardInterrupt) or "Query interrupted" in str(error):
            return True
        error = error.__cause__ or error.__context__
    return False


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.option(
    "--db",
    metavar="PATH_OR_URL",
    help="A DuckDB file or PostgreSQL URL. Default: TUBERCLE_DB, then ./tubercle.duckdb.",
)
@click.version_option(package_name="tubercle", prog_name="tubercle")
@click.pass_context
def main(ctx: click.Context, db: str | None) -> None:
    """Load TB programme data, analyse it, and trace every number to its file and line."""
    ctx.obj = db
    tune()
    # Redirected output on Windows would otherwise be in a code page that lacks some names.
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="replace")


for _name in _MODULES.split():
    for _command in import_module(f"tubercle.cli.{_name}").COMMANDS:
        main.add_command(_command)
