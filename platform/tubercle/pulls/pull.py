"""One pull, from its settings to its loads."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, cast

import sqlalchemy as sa
import tomli_w

from tubercle import registry
from tubercle.core.errors import TubercleError
from tubercle.core.progress import Progress, silent
from tubercle.core.settings import validate
from tubercle.counting.places import Places
from tubercle.counting.stored_places import places_at
from tubercle.dataset import InParts, Selective
from tubercle.db import bulk, schema
from tubercle.db.store import NoDatabase, Store
from tubercle.definitions.stored import current_definitions
from tubercle.loads.deletions import Scope
from tubercle.loads.delivery import Request
from tubercle.loads.identifiers import IdentifierKey
from tubercle.loads.plan import Plan, ingest_together
from tubercle.loads.summary import Load, to_json
from tubercle.pulls.client import Client
from tubercle.pulls.connector import Connector, Visit
from tubercle.pulls.marks import Mark
from tubercle.pulls.settings import PullSettings


@dataclass
class Pulled:
    """What a pull did. With nothing new, it has no load."""

    is_full: bool
    requests: int
    loads: list[Load] = field(default_factory=list)
    plans: list[Plan] = field(default_factory=list, repr=False)  # one for each dataset


def read_pull(values: Mapping[str, Any]) -> tuple[Connector, PullSettings]:
    connector = cast(Connector, registry.connector(str(values.get("kind", ""))))
    return connector, validate(connector.settings_type, values, "pull")


def checked(store: Store, values: Mapping[str, Any]) -> dict[str, Any]:
    """A pull's settings with its mapping written out, once both are known to be usable."""
    _, settings = read_pull(values)
    dataset = current_definitions(store).dataset(settings.dataset)
    mapping = registry.read_mapping(dataset, settings.mapping)
    if isinstance(dataset, InParts):
        dataset.parts(mapping)
    return {**values, "mapping": dict(mapping)}


def pull(
    store: Store,
    values: Mapping[str, Any],
    progress: Progress = silent,
    on_commit: Callable[[sa.Connection, int | None], None] | None = None,
    *,
    full: bool = False,
    **how: bool,
) -> Pulled:
    """Keywords are those of a `Request`: `force`, `strict`, `dry_run` and `unattended`."""
    values = checked(store, values)
    connector, settings = read_pull(values)
    definitions = current_definitions(store)
    dataset, mapping = definitions.dataset(settings.dataset), values["mapping"]
    key = IdentifierKey(dataset.layout)
    deciding = settings.model_dump(exclude={"timeout", "pause", "retries", "authority"})
    digest = hashlib.sha256(to_json([deciding, dataset.layout.names]).encode()).hexdigest()
    mark = Mark.stored(store, settings, digest)

    with (
        tempfile.TemporaryDirectory() as folder,
        _signed_in(connector, settings, progress) as client,
    ):
        visit = Visit(
            client,
            Path(folder),
            mapping,
            {} if full else mark.state,
            dataset.wants(mapping) if isinstance(dataset, Selective) else lambda header: True,
            lambda identifier: hashlib.sha256(key.hash(identifier).encode()).hexdigest()[:12],
            partial(_stored_places, store),
        )
        parts = connector.fetch(settings, visit)
        deliveries = [
            (
                definitions.dataset(part.dataset or settings.dataset),
                Request(
                    part.files,
                    settings.source,
                    part.mapping,
                    scope=Scope(settings.origin, part.records, part.present),
                    **how,  # type: ignore[arg-type]
                ),
            )
            for part in parts
        ]

        def is_news(plan: Plan) -> bool:
            """Rows that are rejected make a load the first time, so that someone can see why."""
            if not plan.load.rejected:
                return not plan.changes_nothing
            faults = plan.findings.query("severity == 'error'")[["key", "reason"]].fillna("")
            known = visit.next_mark["rejected"] = sorted(map(visit.disguise, faults.sum(axis=1)))
            return not plan.changes_nothing or not set(known) <= set(mark.state.get("rejected", ()))

        def finish(connection: sa.Connection, loads: list[Load]) -> None:
            last = loads[-1].load_id if loads else None
            if last:
                rows = [
                    {"position": position, "request": request, "sha256": sha256 or None}
                    for position, (request, sha256) in enumerate(client.requests, start=1)
                ]
                table = schema.load_requests
                bulk.append(connection, table, bulk.as_table(table, rows), load_id=last)
            mark.move(store, connection, visit.next_mark)
            if on_commit:
                on_commit(connection, last)

        plans, loads = ingest_together(store, deliveries, is_news, finish, progress)
    return Pulled(parts[-1].records is None, len(client.requests), loads, plans)


def _stored_places(store: Store) -> Places:
    try:
        with store.read() as connection:
            return places_at(connection, None)[0]
    except NoDatabase:
        return Places([], {}, {})


def suggest_pull(values: Mapping[str, Any], progress: Progress = silent) -> str:
    """Draft a pull's file from what its server offers."""
    connector, settings = read_pull(values)
    with _signed_in(connector, settings, progress) as client:
        more, offered = connector.suggest(settings, client)
    comments = "".join(f"# {' '.join(line.split())}\n" for line in offered)
    return f"{comments}\n{tomli_w.dumps({**values, **more, **values})}"


@contextmanager
def _signed_in(
    connector: Connector, settings: PullSettings, progress: Progress
) -> Iterator[Client]:
    secret = os.environ.get(settings.secret_name or "", "").strip()
    if settings.secret_name and not secret:
        raise TubercleError(
            "The environment variable {name} is not set. Put the secret for {url} in it.",
            code="pull.no_secret",
            name=settings.secret_name,
            url=settings.url,
        )
    if settings.token_env and not (secret.isascii() and secret.isprintable()):
        text = "{name} holds characters that no token has."
        raise TubercleError(text, code="pull.bad_secret", name=settings.token_env)
    with closing(Client(settings, secret, progress)) as client:
        connector.sign_in(settings, client)
        yield client
