"""The analysis protocol: a snapshot, a spec and a seed in, results out."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Protocol, cast

from tubercle import registry
from tubercle.registry import Described

if TYPE_CHECKING:
    from tubercle.core.context import Context
    from tubercle.results import Results
    from tubercle.snapshot import Snapshot


class Analysis(Described, Protocol):
    """Computes results from a snapshot. It writes nothing to the database.

    Listing the analyses imports them all, so import heavy libraries inside `run`.

    The rest is optional. `answer(run) -> str` words the run's opening sentences, `report(run)`
    gives a `Report` with its own figures and tables, `protect(disclosure)` says which results are
    safe under disclosure control, and `corrections` lists the results that were once wrong.
    `sheets(run)` gives further tables to export, each under a capitalised word.
    `pages(run)` divides a report by place and indicator, and `has_maps` has a site draw it again
    when the boundaries change.
    """

    def run(self, snapshot: Snapshot, spec: Any, context: Context) -> Results:
        """Compute the results for an instance of `spec_type`."""


def installed_analysis(name: str) -> Analysis:
    return cast(Analysis, registry.analysis(name))
