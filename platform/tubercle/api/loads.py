"""Loading files, and undoing loads."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tubercle import registry
from tubercle.api.base import Base
from tubercle.core.errors import TubercleError
from tubercle.core.files import File, Toml
from tubercle.dataset import Matched, Matching

if TYPE_CHECKING:
    import pandas as pd

    from tubercle.dataset import Dataset
    from tubercle.db.as_of import AsOf
    from tubercle.loads.delivery import Request
    from tubercle.loads.plan import Plan
    from tubercle.loads.stored import StoredLoad
    from tubercle.loads.summary import Load

_USUAL, _QUICK_TO_READ = ("register", "notifications", "population", "boundaries"), 2_000_000
# What it counts for that a file is called after a dataset: as much as two headers do.
_NAMED_SO = 4


class Loads(Base):
    def ingest(
        self,
        dataset: str,
        *files: File | Iterable[File] | pd.DataFrame,
        name: str | None = None,
        source: str = "default",
        mapping: Toml = None,
        covers: str | Iterable[str] = (),
        replace: bool = False,
        force: bool = False,
        strict: bool = False,
        dry_run: bool = False,
    ) -> Load:
        """Load files, or a DataFrame, into a dataset as one numbered load, all or nothing.

        The first load creates the database. `name` is what a DataFrame's rows are traced to. The
        other options are those of `tubercle ingest`.
        """
        from tubercle.loads.plan import ingest

        flags = {"replace": replace, "force": force, "strict": strict, "dry_run": dry_run}
        return ingest(
            self.store,
            *self._request(dataset, files, name, source, mapping, covers, flags),
            self.progress,
        )

    def plan(
        self,
        dataset: str,
        *files: File | Iterable[File] | pd.DataFrame,
        name: str | None = None,
        source: str = "default",
        mapping: Toml = None,
        covers: str | Iterable[str] = (),
        replace: bool = False,
        strict: bool = False,
        within: Sequence[str] = (),
    ) -> Plan:
        """Say what loading some files would do, even if it would be refused. `apply` does it.

        `within` names the only places, with those inside them, whose rows it may touch.
        """
        from tubercle.loads.plan import plan

        flags = {"replace": replace, "strict": strict, "within": within}
        return plan(
            self.store,
            *self._request(dataset, files, name, source, mapping, covers, flags),
            self.progress,
        )

    def define(self, definitions: Toml, *, dry_run: bool = False) -> Load:
        """Store the programme's own columns, datasets, indicators and fiscal year, as one load.

        Give a TOML file or a dictionary. Whatever it leaves out stays as it was defined.
        """
        from tubercle.loads.define import define

        return define(self.store, definitions, dry_run)

    def definitions(self, *, as_of: AsOf | None = None) -> dict[str, Any]:
        """Each stored definition, under a dotted name such as `columns.register.miner`."""
        from tubercle.db.as_of import resolve_load
        from tubercle.definitions.stored import stored_entries

        with self.store.read() as connection:
            return stored_entries(connection, resolve_load(connection, as_of))

    def suggest_mapping(self, dataset: str, file: File, *, mapping: Toml = None) -> str:
        """Draft a mapping for a file, as TOML to edit."""
        plugin = self._definitions().dataset(dataset)
        given = registry.read_mapping(plugin, mapping)
        return registry.templated(plugin).suggest_mapping(Path(file), given)

    def matching(self, dataset: str, file: File, *, mapping: Toml = None) -> Matching | None:
        """The same as data: which headers and codes are understood, and what would help."""
        plugin = self._definitions().dataset(dataset)
        given = registry.read_mapping(plugin, mapping)
        return plugin.matching(Path(file), given) if isinstance(plugin, Matched) else None

    def suggest_dataset(
        self, file: File, among: Iterable[str] = (), mappings: Mapping[str, Toml] | None = None
    ) -> str:
        """The dataset whose columns a file has most nearly, as it is or by one of `mappings`."""
        names = list(among or self._definitions().layouts)
        usual = [name for name in _USUAL if name in names]
        # Each try reads the whole file.
        others = names if Path(file).stat().st_size < _QUICK_TO_READ else []

        name = Path(file).stem.lower().replace("_", " ")

        def fit(way: tuple[str, Toml]) -> float:
            try:
                found = self.matching(way[0], file, mapping=way[1])
            except TubercleError:
                return 0
            if not found:
                return 0
            # Any table of numbers can be forced through a mapping, so its cells must read as well.
            fit = found.fit * (1 - found.unread) if way[1] else found.fit
            return fit + _NAMED_SO if way[0].replace("_", " ") in name else fit

        ways = [(each, None) for each in dict.fromkeys([*usual, *others] or names)]
        return max([*(mappings or {}).items(), *ways], key=fit)[0]

    def loads(self) -> list[dict[str, Any]]:
        """Every load, oldest first, with the columns of the view `loads`."""
        from tubercle.views.catalogue import loads_view

        with self.store.read() as connection:
            return list(map(dict, connection.execute(loads_view().order_by("load_id")).mappings()))

    def load(self, load_id: int) -> StoredLoad:
        """One load, with its notes, its kinds of finding and how each file was read."""
        from tubercle.loads.stored import stored_load

        return stored_load(self.store, int(load_id))

    def findings(self, load: int | Plan, out: File | None = None) -> pd.DataFrame:
        """Every finding of a load or a plan. `out` is a .csv or .xlsx file to write them to."""
        from tubercle.db.frames import as_frame
        from tubercle.loads.plan import Plan
        from tubercle.loads.stored import logged_load, stored_findings
        from tubercle.report.spreadsheets import write_table

        if isinstance(load, Plan):
            rows = load.findings
        else:
            with self.store.read() as connection:
                logged_load(connection, int(load))
                rows = as_frame(stored_findings(connection, int(load)).drop_columns("data"))
        if out is not None:
            write_table(Path(out), rows, "Findings")
        return rows

    def retract(self, load_id: int) -> Load:
        """Undo a load with a new one. The history keeps both."""
        from tubercle.loads.retract import retract

        return retract(self.store, int(load_id))

    def _request(
        self,
        dataset: str,
        files: Sequence[Any],
        name: str | None,
        source: str,
        mapping: Toml,
        covers: str | Iterable[str],
        flags: dict[str, Any],
    ) -> tuple[Dataset, Request]:
        from tubercle.loads.delivery import Request
        from tubercle.loads.frames import Frame

        plugin = self._definitions().dataset(dataset)
        given = [each for some in files for each in _one_or_more(some)]
        if sum(map(_is_frame, given)) > 1:
            raise TubercleError(
                "Load one DataFrame at a time, or join them first with pd.concat.",
                code="load.several_frames",
            )
        if name is not None and not any(map(_is_frame, given)):
            raise TubercleError(
                "name is for a DataFrame. A file is known by its own.", code="load.name_of_file"
            )
        paths = [Frame.of(each, name) if _is_frame(each) else Path(each) for each in given]
        settings = registry.read_mapping(plugin, mapping)
        return plugin, Request(paths, source, settings, _one_or_more(covers), **flags)


def _one_or_more(value: Any) -> list[Any]:
    return [value] if isinstance(value, str | PathLike) or _is_frame(value) else list(value)


def _is_frame(value: Any) -> bool:
    return hasattr(value, "columns")
