"""Loads, the files that wait, templates and definitions."""

from calendar import month_name
from typing import Any

from starlette.exceptions import HTTPException
from starlette.responses import Response

from tubercle.core.toml_lines import inline
from tubercle.web.pages.upload import datasets_for
from tubercle.web.uploads import UPLOAD_LIMIT
from tubercle.web.visit import SIGNED_IN, Visit, route

_LOADS_ON_A_PAGE = 50


def _loads(visit: Visit) -> list[dict[str, Any]]:
    """A sender sees only those that it made."""
    if not (visit.may("analyse") or visit.may("send")):
        raise HTTPException(403, f"Your role, {visit.me.role}, does not allow this.")
    loads = visit.db.loads()[::-1] if visit.db.revision() else []
    own = (visit.me.name, visit.me.source)
    return [e for e in loads if visit.may("analyse") or (e["loaded_by"], e["source"]) == own]


def _load(visit: Visit, number: int) -> dict[str, Any]:
    for load in (each for each in _loads(visit) if each["load_id"] == number):
        return load
    raise HTTPException(404, "There is no such load.")


@route("GET", "/data", needs=SIGNED_IN)
def data(visit: Visit) -> Response:
    loads, skip = _loads(visit), visit.number("skip")
    status = visit.db.status() if loads and visit.may("analyse") else None
    return visit.page(
        "data",
        loads=loads[skip : skip + _LOADS_ON_A_PAGE],
        skip=skip,
        step=_LOADS_ON_A_PAGE,
        has_more=len(loads) > skip + _LOADS_ON_A_PAGE,
        datasets=[each for each in visit.db.datasets() if each.name in datasets_for(visit)],
        waiting=visit.db.review.waiting()
        if visit.may("administer") and visit.db.revision()
        else [],
        sources=status.sources if status else [],
        limit=UPLOAD_LIMIT // 10**6,
    )


@route("GET", "/loads/{number:int}", needs=SIGNED_IN)
def load(visit: Visit, number: int) -> Response:
    record = _load(visit, number)
    return visit.page("load", record=record, load=visit.db.load(number))


@route("GET", "/loads/{number:int}/findings", needs=SIGNED_IN)
def findings(visit: Visit, number: int) -> Response:
    _load(visit, number)
    visit.db.accounts.log_look(f"the findings of load {number}")
    return visit.download(f"findings-{number}.xlsx", lambda path: visit.db.findings(number, path))


@route("POST", "/loads/{number:int}/retract", needs="administer")
def retract(visit: Visit, number: int) -> Response:
    return visit.start(f"Undoing load {number}", "retract", load=number)


@route("POST", "/waiting/{number:int}", needs="administer")
def decide(visit: Visit, number: int) -> Response:
    if visit["action"] == "dismiss":
        if any(each["job_id"] == number for each in visit.db.review.waiting()):
            visit.db.review.dismiss(number)
        return visit.go("/data")
    if visit["action"] == "accept":
        return visit.start("Loading a file that was held", "accept", job=number)
    return visit.start("A file that waits", "examine", job=number)


@route("GET", "/templates/{dataset}", needs="send")
def template(visit: Visit, dataset: str) -> Response:
    name = f"{visit.db.dataset(dataset).name}.{'geojson' if dataset == 'boundaries' else 'xlsx'}"
    return visit.download(name, lambda path: visit.db.template(dataset, path))


@route("GET", "/definitions", needs="administer")
def definitions(visit: Visit) -> Response:
    stored = visit.db.definitions() if visit.db.revision() else {}
    return visit.page(
        "definitions",
        text="".join(f"{name} = {inline(value)}\n" for name, value in stored.items()),
        months={f"year_starts = {month}": month_name[month] for month in range(1, 13)},
        year_starts=f"year_starts = {stored.get('year_starts', 1)}",
    )


@route("POST", "/definitions", needs="administer")
def define(visit: Visit) -> Response:
    return visit.start("Storing the definitions", "define", text=visit["text"])
