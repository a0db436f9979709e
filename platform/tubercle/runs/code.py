"""Which code, and which libraries, made a run."""

import hashlib
import platform
import re
import sys
from collections.abc import Iterable, Iterator
from importlib.metadata import PackageNotFoundError, version
from importlib.util import resolve_name
from pathlib import Path

from tubercle import registry
from tubercle.registry import Described

# The parts of the platform that a result passes through. The rest loads, stores or describes.
COMPUTING = (
    "tubercle.core",
    "tubercle.counting",
    "tubercle.dataset",
    "tubercle.db.bulk",
    "tubercle.db.frames",
    "tubercle.indicator",
    "tubercle.results",
    "tubercle.runs.corrections",
    "tubercle.snapshot",
    "tubercle.spec",
    "tubercle.who",
)
# Parsing every module would take longer than many runs do.
_IMPORT = re.compile(
    r"^[ \t]*(?:from[ ]+([\w.]+)[ ]+)?import[ ]+(\([^)]*\)|(?:.*\\\n)*.*)", re.MULTILINE
)
_PACKAGES = (
    "tubercle",
    "numpy",
    "scipy",
    "pandas",
    "numba",
    "pyarrow",
    "duckdb",
    "sqlalchemy",
)


def code_hash(analysis: Described) -> str:
    """SHA-256 of the source that computes an analysis's results."""
    return _digest(computing_sources(analysis).items())


def computing_sources(analysis: Described) -> dict[str, Path]:
    """The platform's computing modules, the analysis's module and its `run`, and their imports.

    Imports are followed within the analysis's own top-level package.
    """
    sources = {
        name: path
        for name, path in _sources("tubercle").items()
        if any(f"{name}.".startswith(f"{part}.") for part in COMPUTING)
    }
    home = type(analysis).__module__
    modules = _sources(home.partition(".")[0])
    pending = [home, f"{home}.run"]
    while pending:
        name = pending.pop()
        if name in modules and name not in sources:
            sources[name] = modules[name]
            pending += [name.rpartition(".")[0], *imports_of(name, modules[name])]
    return sources


def imports_of(module: str, path: Path) -> Iterator[str]:
    """Every dotted name that a module imports, at its top or within a function."""
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    code = re.sub("#.*", "", path.read_text(encoding="utf-8", errors="replace"))
    for origin, names in _IMPORT.findall(code):
        imported = re.findall(r"[\w.]+", names)
        if not origin:
            yield from imported
        elif package or not origin.startswith("."):
            origin = resolve_name(origin, package)
            yield from (origin, *(f"{origin}.{name}" for name in imported))


def drawing_hash(analyses: Iterable[Described]) -> str:
    """SHA-256 of everything that a page could be drawn with, its templates included."""
    packages = {"tubercle", *(type(each).__module__.partition(".")[0] for each in analyses)}
    templates = (Path(__file__).parents[1] / "report" / "templates").iterdir()
    sources = [each for package in packages for each in _sources(package).items()]
    return _digest([*sources, *((path.name, path) for path in templates)])


def _sources(package: str) -> dict[str, Path]:
    """The modules of a top-level package, by name."""
    origin = Path(sys.modules[package].__file__ or "")
    if origin.stem != "__init__":
        return {package: origin}
    sources = {}
    for path in origin.parent.rglob("*.py"):
        parts = path.relative_to(origin.parent).with_suffix("").parts
        sources[".".join([package, *parts]).removesuffix(".__init__")] = path
    return sources


def _digest(sources: Iterable[tuple[str, Path]]) -> str:
    digest = hashlib.sha256()
    for label, path in sorted(sources):
        # Git on Windows may have changed the line ends.
        digest.update(label.encode() + b"\0" + path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def code_hash_of(name: str) -> str:
    """The hash of an installed analysis, in a form that can be asked of a remote worker."""
    return code_hash(registry.analysis(name))


def package_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _PACKAGES:
        try:
            versions[name] = version(name)
        except PackageNotFoundError:
            continue
    return versions
