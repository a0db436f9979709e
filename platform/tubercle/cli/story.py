"""What the demo prints: a few lines for each of its steps. The site has the rest."""

import shutil
import sys
import textwrap
from pathlib import Path

from tubercle.cli.output import say
from tubercle.core.display import plural
from tubercle.db.runs import Run
from tubercle.loads.summary import Load
from tubercle.provenance.diff import Diff

# These take a programme from its quarter, through a campaign, to its next budget.
_TOLD = ("indicators", "acf", "plan")
_WIDTH = 96


class Story:
    def __init__(self, database: Path):
        self._database = database
        self._loads: list[Load] = []
        self._untold: list[str] = []

    def tell(self, event: str | Load | Run | Diff | Path) -> None:
        if isinstance(event, str):
            self._end_step()
            say(f"\n{event}.")
        elif isinstance(event, Load):
            self._loads.append(event)
        elif isinstance(event, Path):
            # After `make demo`, the command is not on the PATH.
            command = "tubercle" if shutil.which("tubercle") else f'"{sys.executable}" -m tubercle'
            say(f"\nOpen {event}")
            say(f'Or use the app: {command} --db "{self._database}" serve')
        elif event.analysis not in _TOLD:
            self._untold.append(event.analysis)
        elif isinstance(event, Run):
            _item(f"{event.analysis}: {event.answer.partition('. ')[0]}.")
        else:
            why = "; ".join(f"{cause}, {how}" for cause, how in event.causes.items())
            _item(f"{event.analysis}: {plural(len(event.estimates), 'estimate')} moved ({why}).")

    def _end_step(self) -> None:
        if loads := self._loads:
            added, changed, rejected = (
                sum(getattr(load, name) for load in loads)
                for name in ("added", "changed", "rejected")
            )
            _item(
                f"Loads {loads[0].load_id} to {loads[-1].load_id}: {added:,} rows added, "
                f"{changed:,} changed, and {rejected:,} rejected with their reasons."
            )
        if self._untold:
            _item(f"Also: {', '.join(self._untold)}.")
        self._loads, self._untold = [], []


def _item(text: str) -> None:
    say(textwrap.fill(text, _WIDTH, initial_indent="  ", subsequent_indent="    "))
