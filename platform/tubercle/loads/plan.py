"""Loading in two steps: a plan of what would happen, and applying it."""

from __future__ import annotations

import hashlib
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa
import sqlalchemy as sa

from tubercle import migrate
from tubercle.core.errors import TubercleError, Unavailable
from tubercle.core.messages import Message, lines
from tubercle.core.periods import Period
from tubercle.core.progress import Progress, silent
from tubercle.dataset import Dataset
from tubercle.db import bulk, schema
from tubercle.db.store import NoDatabase, OnCommit, Store
from tubercle.loads import guards
from tubercle.loads.batch import FINDINGS
from tubercle.loads.comparison import Comparison, compared
from tubercle.loads.delivery import Delivery, Request, read_delivery
from tubercle.loads.guards import Concern
from tubercle.loads.summary import Load, count_findings, record, to_json

if TYPE_CHECKING:
    import pandas as pd

MOST_CHANGES_LISTED = 1_000
_TALLIES = ("added", "changed", "unchanged", "removed", "rejected", "declared")
_OUT_OF_DATE = Message(
    "The data has changed since this plan was made. Nothing was loaded. Make the plan again, to "
    "see what the files would do now.",
    code="load.plan_out_of_date",
)


@dataclass
class Plan:
    """What some files would add, change, remove and reject. Nothing has been stored."""

    load: Load  # the tallies, the kinds of finding and the notes
    refusal: Message | None = None  # why it cannot be applied at all
    concerns: list[Concern] = field(default_factory=list)
    # The first of the stored values that it would change or remove, each with its key.
    changes: list[dict[str, object]] = field(default_factory=list)
    periods: list[str] = field(default_factory=list)  # that its rows are for, in order
    _findings: pa.Table = field(default_factory=FINDINGS.empty_table, repr=False)
    _basis: tuple[Store, Delivery, int] | None = field(default=None, repr=False)

    @property
    def findings(self) -> pd.DataFrame:
        """Every fault, with its file and line."""
        from tubercle.db.frames import as_frame

        return as_frame(self._findings.drop_columns("data"))

    @property
    def changes_nothing(self) -> bool:
        load = self.load
        return not (self.refusal or load.added or load.changed or load.removed or load.declared)

    @property
    def fingerprint(self) -> str:
        """The same for two plans of some files only if the data has not moved between them."""
        tallies = [getattr(self.load, name) for name in _TALLIES]
        foreseen = [self._basis and self._basis[2], tallies, [c.message for c in self.concerns]]
        return hashlib.sha256(to_json(foreseen).encode()).hexdigest()

    def obstacle(self, force: bool = False, unattended: bool = False) -> TubercleError | None:
        """What applying it would raise, if anything."""
        if self.refusal:
            return Refused(self.refusal, self)
        stopping = [c.message for c in self.concerns if c.needs_force or unattended]
        if force or not stopping:
            return None
        if unattended:
            return Held(lines(*stopping), self)
        advice = "{why} Nothing was loaded. If this is meant, add --force."
        return Refused(Message(advice, code=stopping[0].code, why=lines(*stopping)), self)

    def apply(self, *, force: bool = False, as_shown: str | None = None) -> Load:
        """Make the load. It is refused if the data has moved since the plan was made.

        `as_shown` is the fingerprint of an earlier plan, which someone has seen and agreed to.
        """
        if self._basis is None:
            raise Refused(self.refusal or "", self)
        store, delivery, last_load = self._basis
        force = force or delivery.request.force
        if as_shown not in (None, self.fingerprint):
            raise TubercleError(_OUT_OF_DATE)
        if obstacle := self.obstacle(force):
            raise obstacle
        with _transaction(store) as connection, compared(connection, delivery) as now:
            if _last_change(connection, self.load) != last_load or not self._foresaw(now):
                raise TubercleError(_OUT_OF_DATE)
            return _write(store, connection, delivery, now)

    def _foresaw(self, now: Comparison) -> bool:
        same_tallies = all(getattr(self.load, n) == getattr(now.load, n) for n in _TALLIES)
        return same_tallies and (self.refusal, self.concerns) == (now.refusal, now.concerns)


class Refused(TubercleError):
    """A load that was not made. Its `plan` has the findings, row by row."""

    def __init__(self, text: str, plan: Plan | None = None):
        super().__init__(text)
        self.plan = plan


class Held(Refused):
    """An unattended load that looks like an accident, and so waits for someone to review it."""


def plan(store: Store, dataset: Dataset, request: Request, progress: Progress = silent) -> Plan:
    """Work out what a load would do. A file that cannot be read gives a plan that is refused."""
    try:
        delivery = read_delivery(dataset, request, store.now(), progress)
        with _rehearsal(store) as connection, compared(connection, delivery) as found:
            made = _plan_of(found)
            made.changes = found.merge.changes(MOST_CHANGES_LISTED)
            made._basis = store, delivery, _last_change(connection, found.load)
    except Unavailable:
        raise
    except TubercleError as error:
        made = Plan(Load(dataset.layout.name, request.source), error.message)
    progress("Planning", 1, 1)
    return made


def ingest(
    store: Store,
    dataset: Dataset,
    request: Request,
    progress: Progress = silent,
    on_commit: OnCommit | None = None,
) -> Load:
    """Plan a load and apply it in one transaction, so that the rows are compared only once."""
    if request.dry_run:
        made = plan(store, dataset, request, progress)
        if obstacle := made.obstacle(request.force):
            raise obstacle
        return replace(made.load, notes=[*(c.message for c in made.concerns), *made.load.notes])
    delivery = read_delivery(dataset, request, store.now(), progress)
    _refuse_early(delivery)
    progress("Storing the rows", 1, 2)
    with _transaction(store) as connection:
        with compared(connection, delivery) as found:
            if obstacle := _plan_of(found).obstacle(request.force, request.unattended):
                raise obstacle
            load = _write(store, connection, delivery, found)
        if on_commit and load.load_id:
            on_commit(connection, load.load_id)
    progress("Loading", 2, 2)
    return load


def ingest_together(
    store: Store,
    requests: Sequence[tuple[Dataset, Request]],
    is_news: Callable[[Plan], bool],
    on_commit: Callable[[sa.Connection, list[Load]], None],
    progress: Progress = silent,
) -> tuple[list[Plan], list[Load]]:
    """Make a load of each request that is news, all or none. A dry run gives only the plans."""
    deliveries = [read_delivery(*each, store.now(), progress) for each in requests]
    plans, loads, is_dry = [], [], any(request.dry_run for _, request in requests)
    with (_rehearsal if is_dry else _transaction)(store) as connection:
        for delivery in deliveries:
            request = delivery.request
            with compared(connection, delivery) as found:
                plans.append(made := _plan_of(found))
                if is_dry:
                    made.changes = found.merge.changes(MOST_CHANGES_LISTED)
                elif obstacle := made.obstacle(request.force, request.unattended):
                    raise obstacle
                # A record may have taken over another's row without changing it.
                if is_news(made) or (found.ownership and found.ownership.news().num_rows):
                    loads.append(_write(store, connection, delivery, found))
        if not is_dry:
            on_commit(connection, loads)
    return plans, [] if is_dry else loads


def _plan_of(found: Comparison) -> Plan:
    plan = Plan(found.load, found.refusal, found.concerns, _findings=found.findings)
    plan.periods = sorted({period for _, period in found.coverage if period}, key=Period.parse)
    return plan


def _refuse_early(delivery: Delivery) -> None:
    """Refuse bad rows without waiting for the database, or making one."""
    batch, request = delivery.batch, delivery.request
    findings = batch.findings(delivery.key.hidden_fields)
    kinds = count_findings(findings)
    if refusal := guards.bad_rows(batch, kinds, request):
        load = Load(batch.layout.name, request.source, rejected=int(batch.rejected.sum()))
        load.findings, load.notes = kinds, [*delivery.notes]
        raise Refused(refusal, Plan(load, refusal, _findings=findings))


def _notes(load: Load, concerns: list[Concern]) -> list[Message]:
    """A load's notes, after the concerns that it goes ahead in spite of."""
    overruled = (
        Message("Loaded in spite of this: {why}", code="load.overruled", why=each.message)
        for each in concerns
    )
    return [*overruled, *load.notes]


def _last_change(connection: sa.Connection, load: Load) -> int:
    """The newest load that made a difference to the rows of the same dataset and source."""
    log = schema.load_log
    own = (log.c.dataset == load.dataset) & (log.c.source == load.source)
    newest = sa.select(sa.func.max(log.c.load_id)).where(own, schema.changes_data())
    return connection.scalar(newest) or 0


def _write(store: Store, connection: sa.Connection, delivery: Delivery, found: Comparison) -> Load:
    load_id = schema.last_number(connection, schema.load_log.c.load_id) + 1
    load = replace(found.load, load_id=load_id, notes=_notes(found.load, found.concerns))
    record(
        store,
        connection,
        load,
        found.coverage,
        delivery.request.mapping,
        action="replace" if delivery.request.replace else "ingest",
        digest=found.merge.write(load_id),
        id_key=delivery.key.fingerprint,
    )
    facilities = {cell.facility for cell in found.merge.cells}
    details: dict[sa.Table, list[dict[str, object]]] = {
        schema.load_files: [
            {"file": each.name, "sha256": each.sha256, "saved_at": each.saved_at}
            | {"reading": to_json(each.extract.reading)}
            for each in delivery.files
        ],
        schema.load_facilities: [{"facility": each} for each in facilities if any(facilities)],
        schema.load_notes: [
            {"position": position, "note": str(note), "code": note.code, "data": note.data}
            for position, note in enumerate([*load.notes, *load.ignored_note()], start=1)
        ],
    }
    for table, rows in details.items():
        bulk.append(connection, table, bulk.as_table(table, rows), load_id=load_id)
    bulk.append(connection, schema.findings, found.findings, load_id=load_id)
    if found.ownership:
        bulk.append(connection, schema.load_records, found.ownership.news(), load_id=load_id)
    return load


@contextmanager
def _transaction(store: Store) -> Iterator[sa.Connection]:
    """The first load makes the database."""
    with ExitStack() as stack:
        try:
            connection = stack.enter_context(store.write())
        except NoDatabase:
            migrate.create_if_absent(store)
            connection = stack.enter_context(store.write())
        yield connection


@contextmanager
def _rehearsal(store: Store) -> Iterator[sa.Connection]:
    """A transaction that leaves nothing behind, not even a new database."""
    with tempfile.TemporaryDirectory() as folder:
        stage = store if store.revision() else Store(Path(folder) / "rehearsal.duckdb")
        with _transaction(stage) as connection:
            yield connection
            connection.rollback()
