"""Uploading files, matching their headers and codes on screen, and agreeing to their plan."""

import hashlib
import re
import shutil
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import tomli_w
from starlette.datastructures import UploadFile
from starlette.exceptions import HTTPException
from starlette.responses import FileResponse, Response

from tubercle.core.display import joined, listed
from tubercle.core.files import parse_toml
from tubercle.report.wording import spelt
from tubercle.web.forms import without_blanks
from tubercle.web.jobs import Job
from tubercle.web.pages.jobs import own_job
from tubercle.web.uploads import Upload
from tubercle.web.visit import Visit, route

NOT_RECORDED, IGNORE = "(not recorded)", "(none)"
_CASES_OF = "cases of "
# A sender's own returns, and not the programme's aims or denominators.
_NOT_FOR_SENDERS = ("targets", "burden", "population")


def datasets_for(visit: Visit) -> list[str]:
    return [
        each.name
        for each in visit.db.datasets()
        if visit.may("administer")
        or (each.place_field and each.period_field and each.name not in _NOT_FOR_SENDERS)
    ]


@route("POST", "/data/upload", needs="send")
def upload(visit: Visit) -> Response:
    files = [
        each
        for each in visit.form.getlist("files")
        if isinstance(each, UploadFile) and each.filename
    ]
    names = [_plain_name(str(each.filename)) for each in files]
    if not names or len({name.casefold() for name in names}) < len(names):
        raise HTTPException(400, "Choose one file or more, each with a name of its own.")
    me, jobs = visit.me, visit.setting.jobs
    source = me.source or visit["source"] or "default"
    folder = jobs.folder("uploads", visit["once"])
    sent = Upload(
        str(folder), source, me.name if me.source else source, datasets_for(visit), list(me.places)
    )
    sent = _with_dataset(visit, sent)
    with jobs.lock:
        if not (folder.exists() or jobs.find(visit["once"])):
            (folder / "files").mkdir(parents=True)
            for name, each in zip(names, files, strict=True):
                with (folder / "files" / name).open("wb") as saved:
                    shutil.copyfileobj(each.file, saved)
        return visit.start(f"Reading {listed(names, 2)}", "plan", **asdict(sent))


def _plain_name(name: str) -> str:
    """Only its last part, and without what Windows would not take or would take for a device."""
    name = re.sub(r'[<>:"|?*\x00-\x1f]', "_", re.split(r"[/\\]", name)[-1]).strip(". ")[-100:]
    return f"_{name}" if re.match(r"(?i)(con|prn|aux|nul|com\d|lpt\d|)(\.|$)", name) else name


def _with_dataset(visit: Visit, sent: Upload) -> Upload:
    if visit["dataset"] not in ("", *sent.datasets):
        raise HTTPException(403, "You cannot load that dataset.")
    return replace(sent, dataset=visit["dataset"])


def _planned(visit: Visit, id: str) -> tuple[Job, Upload]:
    """The account's places are read afresh, as they may have changed since the plan."""
    job = own_job(visit, id)
    if "upload" not in job.result:
        raise HTTPException(404, "This job is not an upload.")
    sent, me = Upload(**job.result["upload"]), visit.me
    if me.source not in (None, sent.source) or sent.dataset not in datasets_for(visit):
        raise HTTPException(403, "These files are no longer yours to load.")
    return job, replace(sent, within=list(me.places))


@route("POST", "/jobs/{id}/match", needs="send")
def match(visit: Visit, id: str) -> Response:
    job, before = _planned(visit, id)
    sent = _with_dataset(visit, before)
    if sent.dataset != before.dataset:
        mapping = None
    elif visit["mapping"] != (before.mapping or "").strip() or not job.result.get("matching"):
        mapping = visit["mapping"]
    else:
        answered = _answers(visit, job.result["matching"])
        mapping = tomli_w.dumps(
            without_blanks(_merged(parse_toml(visit["mapping"], "The mapping"), answered))
        )
    sent = replace(sent, mapping=mapping)
    if visit.may("administer"):
        sent = replace(sent, covers=visit["covers"].split(), replace=bool(visit["replace"]))
    return visit.start("Reading the files", "plan", **asdict(sent))


def _answers(visit: Visit, matching: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that the choices on screen stand for."""
    settings: dict[str, Any] = {}
    for column in matching["columns"]:
        name, origin = column["name"], column["origin"]
        header, value = visit[f"column.{name}"], visit[f"constant.{name}"]
        if header == IGNORE and origin in matching["headers"]:
            settings = _merged(settings, {"ignore": [origin], "columns": {name: None}})
        elif header in matching["headers"] and header != origin:
            settings = _merged(settings, {"columns": {name: header}})
        elif value:
            settings = _merged(settings, {"constants": {name: value}})
    settings = _merged(settings, _other_columns(visit, matching, settings.get("columns", {})))
    for name, (cells, _) in matching["codes"].items():
        for position, cell in enumerate(cells):
            if meaning := visit[f"code.{name}.{position}"]:
                settings = _merged(
                    settings, {"codes": {name: {cell: meaning.replace(NOT_RECORDED, "")}}}
                )
    for position, (_, offers) in enumerate(matching["doubts"]):
        chosen = visit[f"doubt.{position}"]
        settings = _merged(
            settings, {str(n): each for n, each in enumerate(offers)}.get(chosen, {})
        )
    return settings


def _other_columns(
    visit: Visit, matching: Mapping[str, Any], chosen: Mapping[str, str | None]
) -> dict[str, Any]:
    """What the file's spare columns are said to hold. `chosen` is what the needed ones do."""
    said = {header: use for header in matching["headers"] if (use := visit[f"header.{header}"])}
    columns: dict[str, str | None] = {}
    is_wide = any(use.startswith(_CASES_OF) for use in said.values())
    if is_wide and "wide" not in parse_toml(visit["mapping"], "The mapping"):
        # The column of cases then becomes that of all forms.
        origins = {each["name"]: each["origin"] for each in matching["columns"]} | dict(chosen)
        totals = [origins.get("cases"), *(header for header in said if said[header] == "cases")]
        said |= {
            h: f"{_CASES_OF}all_forms" for h in totals if h and said.get(h, "cases") == "cases"
        }
        columns["cases"] = None
    uses = [(use, header) for header, use in said.items()]
    uses += [(name, header) for name, header in chosen.items() if header and header not in said]
    for use in dict(uses):
        if len(headers := [header for each, header in uses if each == use]) > 1:
            text = f"Only one column can hold the {spelt(use)}, and you chose {joined(headers)}."
            raise HTTPException(400, f"{text} Go back, and choose again.")
    wide = {
        h: {"case_type": use.removeprefix(_CASES_OF)}
        for h, use in said.items()
        if use.startswith(_CASES_OF)
    }
    named = {use: header for header, use in said.items() if header not in wide}
    return {key: each for key, each in (("columns", columns | named), ("wide", wide)) if each}


def _merged(settings: Mapping[str, Any], more: Mapping[str, Any]) -> dict[str, Any]:
    """Add settings table by table. A column's source is replaced whole, and None removes one."""
    merged = dict(settings)
    for key, value in more.items():
        old = merged.get(key)
        if isinstance(old, Mapping) and isinstance(value, Mapping):
            value = {**old, **value} if key == "columns" else _merged(old, value)
        elif key == "ignore" and old:
            value = [*([old] if isinstance(old, str) else old), *value]
        merged[key] = value
    return merged


@route("POST", "/jobs/{id}/apply", needs="send")
def apply(visit: Visit, id: str) -> Response:
    job, sent = _planned(visit, id)
    plan = job.result.get("plan") or {}
    if not plan or plan["refusal"]:
        raise HTTPException(400, "These files cannot be loaded as they are.")
    force = bool(visit["force"]) and visit.may("administer")
    if plan["needs_force"] and not force:
        raise HTTPException(
            400, "This load looks like an accident, so an administrator must confirm it."
        )
    # One plan makes one job, from however many clicks or tabs.
    once = hashlib.sha256(id.encode()).hexdigest()[:32]
    return visit.start(
        "Loading", "apply", once, as_shown=plan["fingerprint"], force=force, **asdict(sent)
    )


@route("POST", "/jobs/{id}/discard", needs="send")
def discard(visit: Visit, id: str) -> Response:
    job, sent = _planned(visit, id)
    for folder in (sent.folder, job.folder):
        shutil.rmtree(folder, ignore_errors=True)
    return visit.go("/data")


@route("GET", "/jobs/{id}/findings", needs="send")
def findings(visit: Visit, id: str) -> Response:
    if not (path := Path(_planned(visit, id)[1].folder) / f"{id}.xlsx").exists():
        raise HTTPException(
            404, "These files have been dealt with. A load's findings are on its page."
        )
    return FileResponse(path, filename="findings.xlsx")
