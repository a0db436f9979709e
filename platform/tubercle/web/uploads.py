"""From some uploaded files to their plan, and from an agreed plan to a load."""

from __future__ import annotations

import shutil
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import tomli_w

from tubercle.api import Database
from tubercle.core.errors import TubercleError
from tubercle.core.files import parse_toml

if TYPE_CHECKING:
    from tubercle.loads.plan import Plan

UPLOAD_LIMIT = 200 * 10**6
_NAMING_FILES = ("dictionary", "completeness", "vocabulary")
_MOST_CHANGES = 100
_OF_ONE_FILE = ("place", "period", "year", "quarter", "month")


@dataclass(frozen=True)
class Upload:
    folder: str
    source: str
    sender: str  # whose mapping is kept
    datasets: list[str]  # those that the account may load into
    within: list[str]
    dataset: str = ""
    # TOML or a shipped mapping's name. None takes the one that was kept, if it fits.
    mapping: str | None = None
    covers: list[str] = field(default_factory=list)
    replace: bool = False

    @property
    def files(self) -> list[Path]:
        if not (files := sorted(Path(self.folder, "files").glob("*"))):
            text = "These files have been dealt with, and deleted. Upload them again if need be."
            raise TubercleError(text, code="web.upload_gone")
        return files

    def kept_as(self, dataset: str) -> str:
        return f"{dataset} from {self.sender}"


def checked_mapping(
    db: Database, dataset: str, mapping: object, beside: list[Path]
) -> Mapping[str, Any]:
    """A mapping from a request may name no file but those that came with it."""
    if isinstance(mapping, str) and mapping.strip() in db.mappings(dataset):
        return db.mapping(dataset, mapping.strip())
    values = mapping if isinstance(mapping, Mapping) else parse_toml(str(mapping), "The mapping")
    if not set(_named_files(values)) <= {file.name for file in beside}:
        text = "In the app, a mapping's {keys:and} must be among the files that are uploaded."
        raise TubercleError(text, code="web.mapping_reaches", keys=list(_NAMING_FILES))
    return values


def _named_files(mapping: Mapping[str, Any]) -> list[str]:
    given = (mapping.get(key, []) for key in _NAMING_FILES)
    return [str(name) for each in given for name in (each if isinstance(each, list) else [each])]


def _plan(db: Database, upload: Upload) -> tuple[Plan, Mapping[str, Any], list[Path]]:
    mapping = checked_mapping(db, upload.dataset, upload.mapping or "", upload.files)
    files = [file for file in upload.files if file.name not in _named_files(mapping)]
    how: dict[str, Any] = {k: getattr(upload, k) for k in ("source", "covers", "replace", "within")}
    return db.plan(upload.dataset, files, mapping=mapping, **how), mapping, files


def planned(db: Database, upload: Upload, job: str) -> dict[str, Any]:
    first, kept = upload.files[0], db.kept("mapping")
    if not upload.dataset:
        db.progress("Finding the dataset", 0, 0)
        own = {
            name: kept[upload.kept_as(name)]
            for name in upload.datasets
            if upload.kept_as(name) in kept
        }
        tried = {name: parse_toml(text, name) for name, text in own.items()}
        tried = {name: each for name, each in tried.items() if not _named_files(each)}
        upload = replace(upload, dataset=db.suggest_dataset(first, upload.datasets, tried))
    ways = (
        [kept.get(upload.kept_as(upload.dataset)), ""]
        if upload.mapping is None
        else [upload.mapping]
    )
    result: dict[str, Any] = {}
    for text in (each for each in ways if each is not None):
        upload = replace(upload, mapping=text)
        result = {"upload": asdict(upload), "files": [file.name for file in upload.files]}
        try:
            plan, mapping, files = _plan(db, upload)
            result["plan"] = described(db, plan)
            db.findings(plan, Path(upload.folder) / f"{job}.xlsx")
            result["upload"]["mapping"] = tomli_w.dumps(mapping)
            if plan.refusal or plan.load.findings or plan.load.ignored_columns or mapping:
                result["matching"] = db.matching(upload.dataset, files[0], mapping=mapping)
        except TubercleError as error:
            result["problem"] = None if "plan" in result else str(error)
        else:
            result["was_kept"] = len(ways) > 1 and bool(text)
            result["kept_values"] = mapping.get("constants", {})
            break
    return result


def applied(db: Database, upload: Upload, as_shown: str, force: bool) -> int | None:
    load = _plan(db, upload)[0].apply(force=force, as_shown=as_shown)
    shutil.rmtree(upload.folder, ignore_errors=True)
    if upload.mapping:
        db.keep("mapping", upload.kept_as(upload.dataset), _for_next_time(upload.mapping))
    return load.load_id


def _for_next_time(text: str) -> str:
    """A period or place that was typed for one file would put the next on top of it."""
    mapping = dict(parse_toml(text, "The mapping"))
    given = mapping.pop("constants", {})
    constants = {name: value for name, value in given.items() if name not in _OF_ONE_FILE}
    return tomli_w.dumps(mapping | ({"constants": constants} if constants else {}))


def described(db: Database, plan: Plan) -> dict[str, Any]:
    load = plan.load
    if plan.changes and any(each.identifier for each in db.dataset(load.dataset).fields):
        db.accounts.log_look(f"the rows of {load.dataset} that a plan would change")
    return {
        "load": vars(load) | {"findings": list(map(str, load.findings))},
        "periods": " to ".join(dict.fromkeys(plan.periods[:1] + plan.periods[-1:])),
        "refusal": plan.refusal,
        "concerns": [each.message for each in plan.concerns],
        "needs_force": any(each.needs_force for each in plan.concerns),
        "changes": plan.changes[:_MOST_CHANGES],
        "changes_nothing": plan.changes_nothing,
        "fingerprint": plan.fingerprint,
    }
