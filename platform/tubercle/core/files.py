"""Users' files: identifying them, reading settings from them, and replacing them safely."""

import hashlib
import re
import shutil
import sys
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from secrets import token_hex
from typing import Any

from tubercle.core.errors import TubercleError, Unavailable
from tubercle.core.messages import Message

File = str | PathLike[str]
# A TOML file, or the same keys as a dictionary.
Toml = File | Mapping[str, Any] | None
DEEPEST_SETTINGS = 32
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\."""
_LONG_KEY = re.compile(rf"(?m)(?:^|[\[{{,])(?:{_KEY_PART}){{{DEEPEST_SETTINGS + 1}}}")


def read_settings(settings: Toml) -> Mapping[str, Any]:
    if settings is None or isinstance(settings, Mapping):
        return require_shallow(settings or {}, "The spec or mapping")
    try:
        return parse_toml(read_text(settings), str(settings))
    except OSError as error:
        raise TubercleError(_unreadable(settings, error)) from None
    except UnicodeDecodeError:
        raise TubercleError(
            "Cannot read {file}: save it as UTF-8 text.", code="settings.encoding", file=settings
        ) from None


def read_text(file: File) -> str:
    raw = Path(file).read_bytes()
    # PowerShell's `>` writes UTF-16, and Notepad may add a byte-order mark.
    return raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")


def parse_toml(text: str, name: str) -> Mapping[str, Any]:
    # The parser's time and memory grow with the square of the parts in a dotted key.
    if _LONG_KEY.search(text):
        raise _too_deep(name)
    try:
        return require_shallow(tomllib.loads(text), name)
    except RecursionError:
        raise _too_deep(name) from None
    except tomllib.TOMLDecodeError as error:
        raise TubercleError(
            "{file} is not valid TOML: {why}.", code="settings.invalid", file=name, why=error
        ) from None


def require_shallow(settings: Mapping[str, Any], name: str) -> Mapping[str, Any]:
    """Refuse settings that nest past the limit, as a dictionary that holds itself does."""
    level: list[Any] = [settings]
    for _ in range(DEEPEST_SETTINGS):
        inner = (each.values() if isinstance(each, Mapping) else each for each in level)
        nested = (
            item for items in inner for item in items if isinstance(item, Mapping | list | tuple)
        )
        if not (level := list({id(item): item for item in nested}.values())):
            return settings
    raise _too_deep(name)


def _too_deep(name: str) -> TubercleError:
    return TubercleError(
        "{name} has tables or lists nested more than {limit} deep, which is the limit. "
        "Check its brackets and dotted keys.",
        code="settings.too_deep",
        name=name,
        limit=DEEPEST_SETTINGS,
    )


def _unreadable(path: File, error: OSError) -> Message:
    return Message(
        "Cannot read {path}: {why}.", code="file.unreadable", path=path, why=error.strerror
    )


def file_digest(path: Path) -> str:
    """SHA-256 of a file or, for an export that is a folder, of its files' names and digests."""
    try:
        if path.is_dir():
            lines = (f"{file_digest(each)}  {each.name}\n" for each in _members(path))
            return hashlib.sha256("".join(lines).encode()).hexdigest()
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise Unavailable(_unreadable(path, error)) from None


def fingerprint(path: Path) -> list[tuple[int, int]]:
    """Sizes and times, which change whenever a file or folder is written to."""
    return [(stat.st_size, stat.st_mtime_ns) for stat in map(Path.stat, _members(path))]


def _members(path: Path) -> list[Path]:
    return sorted(filter(Path.is_file, path.iterdir())) if path.is_dir() else [path]


@contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """Yield a path of the same name, in a temporary folder beside `path`, to move in from."""
    folder = path.parent / f".tubercle-{token_hex(4)}"
    # On Windows a file takes its folder's permissions and keeps them when it is moved. One that
    # was made in a private folder, as those of `tempfile` are, would be closed to colleagues.
    folder.mkdir(mode=0o777 if sys.platform == "win32" else 0o700)
    try:
        yield folder / path.name
    finally:
        shutil.rmtree(folder)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to. It takes the place of `path` if the block ends well."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft_of(path) as draft:
            yield draft
            draft.replace(path)
    except OSError as error:
        hint = " Is it open in another program?" if isinstance(error, PermissionError) else ""
        raise TubercleError(
            "Cannot write {path}: {why}.{hint}",
            code="file.unwritable",
            path=path,
            why=error.strerror or error,
            hint=hint,
        ) from None


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")
