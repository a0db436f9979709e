"""Creating and upgrading a database through Alembic."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import sqlalchemy as sa

from tubercle.core.errors import TubercleError
from tubercle.core.files import draft_of, replacing
from tubercle.dataset import Layout
from tubercle.db import schema
from tubercle.db.rare_places import FEW, of_people, rare_places
from tubercle.db.store import TURNS, Store, revisions, take_turn
from tubercle.definitions.model import Definitions
from tubercle.definitions.stored import definitions_at
from tubercle.definitions.tables import Tables, as_stored, stored_layouts, stored_tables
from tubercle.views import catalogue


def upgrade(store: Store, *, backup: bool = True, analysis_views: bool = True) -> Path | None:
    """Bring the schema to this release's, in one transaction. It is created if absent.

    Returns the backup that is made first of a DuckDB file with an older schema.
    """
    if store.path and not store.path.exists():
        # If another process makes the file first, that one serves as well.
        with suppress(AlreadyExists), new_file(store.path) as draft:
            upgrade(draft, analysis_views=analysis_views)
        return None
    revision = store.revision()
    store.refuse_newer(revision)
    saved = None
    if backup and store.path and revision not in (None, revisions()[-1]):
        saved = store.path.with_name(
            f"{store.path.stem}-schema-{revision}-{store.now():%Y%m%d-%H%M%S}.duckdb"
        )
        _copy_file(store, store.path, saved)
    with store.connect(write=True) as connection:
        for turn in TURNS:
            take_turn(connection, turn)
        run_revisions(connection)
        install_plugins(connection, analysis_views=analysis_views)
        connection.commit()
    return saved


def create_if_absent(store: Store) -> None:
    if store.revision() is None:
        # Importing every analysis would slow the first load, so its first run adds its view. On
        # PostgreSQL, whoever runs it may have no right to.
        upgrade(store, analysis_views=store.path is None)


def run_revisions(connection: sa.Connection, last: str = "head") -> None:
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(files("tubercle_migrations")).replace("%", "%%"))
    command.upgrade(config, last)


def install_plugins(connection: sa.Connection, *, analysis_views: bool = True) -> None:
    """Add the tables and columns that datasets lack, and write every view afresh."""
    tables = stored_tables(connection)
    for layout in definitions_at(connection).versioned:
        make_room(connection, layout, tables)
    catalogue.create(connection, catalogue.data_views(None, stored_layouts(connection).values()))
    if analysis_views:
        catalogue.create(connection, catalogue.wide_views())


def install_dataset(connection: sa.Connection, layout: Layout) -> Layout:
    """Make room for a dataset, or columns of one, that came after the database was made.

    Returns the layout with any columns that are stored but no longer declared, which a load must
    carry into each new version.
    """
    tables = stored_tables(connection)
    stored = as_stored(layout, tables)
    if stored and (misfits := _misfits(layout, stored)):
        raise TubercleError(
            "The package that provides {dataset} has changed the key, or the type of a stored "
            "column: {columns}. Nothing was loaded. Install its earlier release, or have it give "
            "the dataset a new name.",
            code="db.dataset_changed",
            dataset=layout.name,
            columns=misfits,
        )
    if make_room(connection, layout, tables):
        layouts = stored_layouts(connection)
        views = {layout.name: catalogue.dataset_view(layouts.get(layout.name, layout))}
        if not stored and of_people(layout):
            views["rare_places"] = rare_places(FEW, layouts.values())
        catalogue.create(connection, views)
    dropped = (f for f in (stored.fields if stored else ()) if f.name not in layout.names)
    return replace(layout, fields=(*layout.fields, *dropped))


def make_room(connection: sa.Connection, layout: Layout, tables: Tables) -> bool:
    """Make a dataset's table, or add the columns that it lacks. Returns whether it had to."""
    history = schema.history(layout)
    stored = tables.get(history.name, {})
    # Stored rows could have no value for a new part of the key, so a load refuses that.
    lacking = [f for f in layout.fields if f.name not in stored and (f.part or not f.key)]
    if stored and not lacking:
        return False
    import duckdb_sqlalchemy.alembic_impl  # noqa: F401  (teaches Alembic the dialect)
    from alembic.migration import MigrationContext
    from alembic.operations import Operations, ops

    operations = Operations(MigrationContext.configure(connection))
    if not stored:
        operations.invoke(ops.CreateTableOp.from_table(history))
    for field in lacking if stored else ():
        column = sa.Column(field.name, schema.SQL_TYPES[field.type], comment=field.comment)
        operations.add_column(history.name, column)
    return True


def _misfits(declared: Layout, stored: Layout) -> list[str]:
    types = {field.name: field.type for field in stored.fields}
    return [
        field.name
        for field in declared.fields
        if types.get(field.name, None if field.key and not field.part else field.type) != field.type
    ]


def full_metadata(layouts: Iterable[Layout] | None = None) -> sa.MetaData:
    """The platform's tables together with those of some datasets, or of the installed ones."""
    metadata = sa.MetaData()
    histories = map(schema.history, layouts or Definitions().versioned)
    for table in [*schema.metadata.sorted_tables, *histories]:
        table.to_metadata(metadata)
    return metadata


def create_empty_file(path: Path) -> None:
    import duckdb

    try:
        duckdb.connect(path).close()
    except duckdb.Error as error:
        raise TubercleError(
            "Cannot create the database: {reason}", code="db.not_created", reason=error
        ) from None


class AlreadyExists(TubercleError):
    """Another process made the file first."""


@contextmanager
def new_file(path: Path) -> Iterator[Store]:
    """Build a DuckDB file aside and move it in, so that a crash leaves no half-made one."""
    try:
        with draft_of(path) as draft:
            create_empty_file(draft)
            yield Store(draft)
            if draft.with_name(f"{draft.name}.wal").exists():
                raise TubercleError(
                    "Cannot finish writing {path}. Is the disk full?",
                    code="db.unfinished",
                    path=path,
                )
            try:
                os.link(draft, path)  # unlike a rename, it never overwrites
            except OSError:
                if path.exists():
                    raise AlreadyExists(
                        "{path} is not empty. Nothing was changed.",
                        code="db.made_meanwhile",
                        path=path,
                    ) from None
                draft.rename(path)  # some drives have no hard links
    except OSError as error:
        raise TubercleError(
            "Cannot create {path}: {reason}.",
            code="db.file_not_created",
            path=path,
            reason=error.strerror,
        ) from None


def _copy_file(store: Store, path: Path, copy: Path) -> None:
    with store.connect(write=True) as connection:
        connection.exec_driver_sql("CHECKPOINT")  # folds in what a crash left in the log
    with store.connect(write=False), replacing(copy) as draft:
        shutil.copy(path, draft)
