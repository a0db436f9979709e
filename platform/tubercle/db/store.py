"""Brief, checked connections to a DuckDB file or a PostgreSQL database."""

import ctypes
import getpass
import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from datetime import UTC, datetime
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy.exc import DBAPIError
from sqlalchemy.sql.visitors import replacement_traverse

from tubercle.core.errors import TubercleError, Unavailable
from tubercle.core.messages import Message
from tubercle.db import turnstile
from tubercle.db.address import parse_address

Clock = Callable[[], datetime]
# Called with the number of a new load or run, inside its transaction.
OnCommit = Callable[[sa.Connection, int], None]

DEFAULT_PATH = "tubercle.duckdb"
# Users are often offline, and nothing that Tubercle does needs an extension or a Python object.
_DUCKDB_CONFIG = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "python_enable_replacements": False,
}
# DuckDB's own words, which are always English, and the numbers of Windows' errors for the same.
_LOCKED = re.compile(
    r"set lock on file|already open in|different configuration|file handle conflict", re.IGNORECASE
)
_SHARING_VIOLATION, _LOCK_VIOLATION = 32, 33
# Arbitrary numbers that name PostgreSQL's advisory locks.
_LOCKS = {"loads": 7_482_001, "runs": 7_482_002, "schedules": 7_482_003, "tick": 7_482_004}
_NO_PRIVILEGE = "42501"
ROLES_HINT = Message("`tubercle db grants` shows what each role may do.", code="db.see_grants")
_ACCOUNT: ContextVar[str] = ContextVar("account", default="")
TURNS = ("loads", "runs", "schedules")


class NoDatabase(TubercleError):
    """Nothing is there yet, or no schema."""


class Store:
    """Where the database is. Each use opens a connection and closes it again."""

    def __init__(self, target: str | os.PathLike[str] | None = None, clock: Clock | None = None):
        self.url = parse_address(target or os.environ.get("TUBERCLE_DB") or DEFAULT_PATH)
        self.path = Path(self.url.database or "") if self.url.drivername == "duckdb" else None
        self._clock = clock or (lambda: datetime.now(UTC))
        self._engines: dict[bool, sa.Engine] = {}

    def __str__(self) -> str:
        """Name the database, without its password."""
        if self.path:
            return str(self.path)
        url = self.url
        return str(
            sa.URL.create("postgresql", url.username, None, url.host, url.port, url.database)
        )

    def now(self) -> datetime:
        """The time in UTC, without a zone, as it is stored."""
        return self._clock().astimezone(UTC).replace(tzinfo=None)

    def revision(self) -> str | None:
        """The schema's revision, or None where there is no Tubercle database yet."""
        if self.path and not self.path.exists():
            return None
        with self.connect(write=False) as connection:
            return revision_of(connection)

    def is_current(self) -> bool:
        return self.revision() == revisions()[-1]

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        """Open a current database, and see one consistent state of it."""
        with self.connect(write=False) as connection:
            self._require_current(connection)
            yield connection

    @contextmanager
    def read_without_pandas(self) -> Iterator[sa.Connection]:
        """Like `read`, for a command that may have nothing more to do.

        DuckDB imports pandas to bind even one parameter, so whole numbers and plain words are
        written into the SQL.
        """
        with self.read() as connection:
            if self.path:
                sa.event.listen(connection, "before_execute", _with_literals, retval=True)
            yield connection

    @contextmanager
    def write(self, turn: str = "loads") -> Iterator[sa.Connection]:
        """Open a transaction that commits if the block ends well.

        Writers of one `turn` queue up, so that the numbers they take follow commit order.
        """
        with self.connect(write=True) as connection:
            take_turn(connection, turn)
            self._require_current(connection)
            yield connection
            connection.commit()

    @contextmanager
    def connect(self, *, write: bool) -> Iterator[sa.Connection]:
        """Connect whatever the schema's revision. Nothing is committed unless the caller does."""
        try:
            with turnstile.after_writers(self.path, write), self._open(write) as connection:
                native = driver(connection)
                try:
                    if self.path:
                        # In a notebook or `python -c`, DuckDB would draw it on standard output.
                        native.execute("SET enable_progress_bar = false")
                    yield connection
                except BaseException:
                    # After Ctrl-C, DuckDB's threads would finish the query before it closed.
                    if self.path and not (connection.closed or connection.invalidated):
                        native.interrupt()
                    raise
        except Exception as error:
            # Bulk transfers go to the driver directly, so its own errors arrive here too.
            cause = error.orig if isinstance(error, DBAPIError) else error
            if not type(cause).__module__.lstrip("_").startswith(("duckdb", "psycopg")):
                raise
            said = Message(
                "The database {database} says: {reason}",
                code="db.failed",
                database=self,
                reason=self.scrub(cause),
            )
            if getattr(cause, "sqlstate", None) == _NO_PRIVILEGE:
                said = Message("{said}. {hint}", code="db.no_privilege", said=said, hint=ROLES_HINT)
            raise Unavailable(said) from None

    @contextmanager
    def exclusive(self, turn: str) -> Iterator[bool]:
        """Try for a lock that dies with its process and leaves the database free to others."""
        if self.path is None:
            with self.connect(write=True) as connection:
                taken = connection.scalar(sa.select(sa.func.pg_try_advisory_lock(_LOCKS[turn])))
                connection.commit()
                yield bool(taken)
            return
        from filelock import FileLock, Timeout

        self._require_duckdb_file(self.path)
        lock = FileLock(f"{self.path.resolve()}.{turn}.lock", blocking=False)
        with suppress(Timeout):
            lock.acquire()
        try:
            yield lock.is_locked
        finally:
            lock.release()

    def explain(self, error: Exception) -> str:
        """Describe a failure in a way that is fit to store."""
        return self.scrub(error if isinstance(error, TubercleError) else repr(error)).replace(
            "\0", ""
        )

    def scrub(self, message: object) -> str:
        """Return a driver's message without the password."""
        text = str(message).strip()
        for secret in (self.url.password, *self.url.normalized_query.get("password", ())):
            text = text.replace(secret, "***") if secret else text
        return text

    def refuse_newer(self, revision: str | None) -> None:
        if revision is not None and revision not in revisions():
            raise TubercleError(
                "{database} was made by a newer release of Tubercle (schema {found}; this release "
                "knows up to {known}). It was not changed. Upgrade Tubercle to open it.",
                code="db.newer",
                database=self,
                found=revision,
                known=revisions()[-1],
            )

    def _require_current(self, connection: sa.Connection) -> None:
        revision = revision_of(connection)
        self.refuse_newer(revision)
        if revision is None:
            raise self._absent()
        if revision != revisions()[-1]:
            raise TubercleError(
                "{database} has an older schema. Run `tubercle db upgrade`.",
                code="db.older",
                database=self,
            )

    def _absent(self) -> NoDatabase:
        return NoDatabase(
            "There is no Tubercle database at {database}. Load a file with `tubercle ingest`, "
            "or name another database with --db.",
            code="db.absent",
            database=self,
        )

    def _open(self, write: bool) -> sa.Connection:
        if self.path:
            self._require_duckdb_file(self.path)
        patience, holder, deadline, pause = _lock_patience(), "", 0.0, 0.02
        while True:
            try:
                file = self.path and self.path.stat().st_ino
                connection = self._engine(write).connect()
                # `db forget` swaps in a new file, and writes to the old one would be lost.
                if file == (self.path and self.path.stat().st_ino):
                    if self.path and write and holder:
                        turnstile.stop_asking(self.path)
                    return connection
                connection.close()
            except DBAPIError as error:
                if not (self.path and _says_locked(str(error.orig))):
                    raise
                # While the lock changes hands, this is a queue and worth waiting in.
                if holder != (holder := _holder(str(error.orig))):
                    deadline = time.monotonic() + patience
                if time.monotonic() >= deadline:
                    raise Unavailable(
                        "{database} is locked by {holder}; waited {seconds:g} "
                        "seconds. Close it there and try again, or set TUBERCLE_LOCK_WAIT to "
                        "wait longer.",
                        code="db.locked",
                        database=self,
                        holder=holder,
                        seconds=patience,
                    ) from None
                if write:
                    turnstile.ask_for_turn(self.path)
                # Each try takes the processor from whoever holds the lock.
                time.sleep(pause := min(2 * pause, 0.1 if write else 0.4))

    def _require_duckdb_file(self, path: Path) -> None:
        if not path.exists():
            raise self._absent()
        # DuckDB would open these as a scratch database, and lose whatever was written to it.
        if path.is_dir() or re.search(r"\.(csv|tsv|json|jsonl|ndjson|parquet|xlsx)\b", path.name):
            raise TubercleError(
                "{database} is not a database file. Check --db.",
                code="db.not_a_database",
                database=self,
            )

    def _engine(self, write: bool) -> sa.Engine:
        if write not in self._engines:
            options: dict[str, object]
            if self.path:
                options = {"connect_args": {"read_only": not write, "config": _DUCKDB_CONFIG}}
            else:
                options = {
                    "connect_args": {"connect_timeout": 10, "client_encoding": "utf8"},
                    "isolation_level": "READ COMMITTED" if write else "REPEATABLE READ",
                }
            try:
                self._engines[write] = sa.create_engine(
                    self.url, poolclass=sa.NullPool, hide_parameters=True, **options
                )
            except ModuleNotFoundError:
                raise TubercleError(
                    'PostgreSQL needs the "postgres" extra: pip install ".[postgres]"',
                    code="db.no_driver",
                ) from None
        return self._engines[write]


def driver(connection: sa.Connection) -> Any:
    """The DuckDB or psycopg connection underneath."""
    return connection.connection.driver_connection


def is_postgres(connection: sa.Connection) -> bool:
    return connection.dialect.name == "postgresql"


def temporary_schema(connection: sa.Connection) -> str:
    return "pg_temp" if is_postgres(connection) else "temp"


def may(connection: sa.Connection, privilege: str, table: sa.Table) -> bool:
    """Whether this user's role allows it. A DuckDB file has no roles."""
    allowed = sa.select(sa.func.has_table_privilege(table.name, privilege))
    return not is_postgres(connection) or bool(connection.scalar(allowed))


def take_turn(connection: sa.Connection, turn: str) -> None:
    """Wait for other writers. DuckDB's file lock has already done so."""
    if is_postgres(connection):
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_LOCKS[turn]})")


def relation_names(connection: sa.Connection, views: bool = True) -> set[str]:
    """The tables and views that exist."""
    if is_postgres(connection):
        own = "WHERE schemaname = current_schema()"
        queries = [f"SELECT tablename FROM pg_tables {own}", f"SELECT viewname FROM pg_views {own}"]
    else:
        own = "WHERE database_name = current_database() AND schema_name = 'main' AND NOT internal"
        queries = [f"SELECT {kind}_name FROM duckdb_{kind}s() {own}" for kind in ("table", "view")]
    return set(connection.exec_driver_sql(" UNION ".join(queries[: 1 + views])).scalars())


def revision_of(connection: sa.Connection) -> str | None:
    if "alembic_version" not in relation_names(connection, views=False):
        return None
    return connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()


@cache
def revisions() -> list[str]:
    """The known revisions, oldest first. Read from file names, as Alembic is slow to import."""
    names = (path.name for path in (files("tubercle_migrations") / "versions").iterdir())
    return sorted(name[:4] for name in names if re.fullmatch(r"\d{4}_\w+\.py", name))


@contextmanager
def acting_as(account: str) -> Iterator[None]:
    """Have loads, runs and the like record an account of the app, and not the system's user."""
    token = _ACCOUNT.set(account)
    try:
        yield
    finally:
        _ACCOUNT.reset(token)


def current_user() -> str:
    try:
        return _ACCOUNT.get() or getpass.getuser()
    except (OSError, KeyError, ImportError):
        return "unknown"


def _with_literals(connection: sa.Connection, query: Any, *arguments: Any) -> tuple[Any, ...]:
    def literal(element: Any, **options: Any) -> Any:
        value = element.value if isinstance(element, sa.BindParameter) else None
        plain = isinstance(value, int) or (isinstance(value, str) and value.isalpha())
        return element.render_literal_execute() if plain else None

    return replacement_traverse(query, {}, literal), *arguments[:2]


def _lock_patience() -> float:
    try:
        return float(os.environ.get("TUBERCLE_LOCK_WAIT", 20))
    except ValueError:
        raise TubercleError(
            "TUBERCLE_LOCK_WAIT must be a number of seconds.", code="db.bad_lock_wait"
        ) from None


def _says_locked(message: str) -> bool:
    if sys.platform == "win32":
        # DuckDB passes on Windows' words, in the user's language, without the error's number.
        wordings = map(ctypes.FormatError, (_SHARING_VIOLATION, _LOCK_VIOLATION))
        if any(words in message for words in wordings):
            return True
    return bool(_LOCKED.search(message))


def _holder(message: str) -> str:
    if match := re.search(r"(?:held|open) in\s+(.+?\(PID \d+\))", message, re.DOTALL):
        return match[1]
    return "another connection"
