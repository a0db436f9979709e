"""The connector protocol: a server's replies in, files that a dataset can read out."""

from __future__ import annotations

import json
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from tubercle.pulls.settings import PullSettings

if TYPE_CHECKING:
    from tubercle.counting.places import Places
    from tubercle.pulls.client import Client


@dataclass
class Part:
    """Files for one dataset, with the records that they give in full."""

    files: Sequence[Path]
    mapping: Mapping[str, Any]  # with `record`, which says whose each row is
    records: Collection[str] | None = None  # None is all; one with no rows has been deleted
    present: Collection[str] | None = None  # every record that the server still has, if known
    dataset: str = ""  # if it is not the pull's own


@dataclass
class Visit:
    """One pull's dealings with its server."""

    client: Client
    folder: Path  # it is deleted afterwards, as replies hold names
    mapping: Mapping[str, Any]
    # What the last pull left for this one, which is empty for a full pull; and what this leaves.
    mark: Mapping[str, Any]
    is_wanted: Callable[[str], bool]  # whether the dataset or the mapping would use a header
    disguise: Callable[[str], str]  # a short hash, by which a mark may remember an identifier
    stored_places: Callable[[], Places]  # reads those that the database has already
    next_mark: dict[str, Any] = field(default_factory=dict)

    def save(self, name: str, content: object) -> Path:
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
        return path


class Connector(Protocol):
    """Reads from one kind of server. It writes nothing, there or in the database."""

    @property
    def settings_type(self) -> type[PullSettings]: ...

    def sign_in(self, settings: Any, client: Client) -> None: ...

    def fetch(self, settings: Any, visit: Visit) -> list[Part]:
        """The pull's own dataset comes last, after any that it rests on."""

    def suggest(self, settings: Any, client: Client) -> tuple[dict[str, Any], list[str]]:
        """Further settings to begin with, and lines that list what the server offers."""
