"""Schedules and their history, and setting up an inbox, a site or a pull."""

from typing import Any

from starlette.exceptions import HTTPException
from starlette.responses import Response

from tubercle import registry
from tubercle.core.files import parse_toml
from tubercle.web.uploads import checked_mapping
from tubercle.web.visit import Visit, route


def _schedules(visit: Visit) -> list[dict[str, Any]]:
    """An analyst has the analyses, and an administrator all."""
    found = visit.db.schedules.describe() if visit.db.revision() else []
    return [each for each in found if each["kind"] == "analysis" or visit.may("administer")]


def _named(visit: Visit) -> str:
    if visit["name"] not in (each["name"] for each in _schedules(visit)):
        raise HTTPException(404, "There is no such schedule. It may have been removed.")
    return visit["name"]


@route("GET", "/schedules", needs="analyse")
def schedules(visit: Visit) -> Response:
    return visit.page(
        "schedules",
        schedules=_schedules(visit),
        datasets=visit.db.datasets(),
        kinds=registry.connector_names(),
    )


@route("GET", "/schedules/history", needs="analyse")
def history(visit: Visit) -> Response:
    return visit.page("history", jobs=visit.db.schedules.history(_named(visit))[::-1][:500])


@route("POST", "/schedules/change", needs="analyse")
def change(visit: Visit) -> Response:
    if visit["action"] not in ("pause", "resume", "remove"):
        raise HTTPException(400, "A schedule can be paused, resumed or removed.")
    getattr(visit.db.schedules, visit["action"])(_named(visit))
    return visit.go("/schedules")


@route("POST", "/schedules/tick", needs="administer")
def tick(visit: Visit) -> Response:
    return visit.start("Doing what is due", "tick")


@route("POST", "/schedules/inbox", needs="administer")
def add_inbox(visit: Visit) -> Response:
    folder, dataset = visit.setting.folder(visit["folder"], visit["within"]), visit["dataset"]
    source = visit["source"] or "default"
    text = visit["mapping"] or visit.db.kept("mapping").get(f"{dataset} from {source}", "")
    mapping = checked_mapping(visit.db, dataset, text, [])
    folder.mkdir(parents=True, exist_ok=True)
    visit.db.schedules.add_inbox(visit["name"], folder, dataset, mapping, source=source)
    return visit.go("/schedules")


@route("POST", "/schedules/site", needs="administer")
def add_site(visit: Visit) -> Response:
    folder = visit.setting.folder(visit["folder"], visit["within"])
    visit.db.schedules.add_site(visit["name"], folder, protect=bool(visit["protect"]))
    return visit.go("/schedules")


@route("POST", "/pulls/draft", needs="administer")
def draft_pull(visit: Visit) -> Response:
    name, user = visit["secret"], visit["user"]
    settings = {"kind": visit["kind"], "url": visit.setting.secrets.get(name)}
    settings |= {"user": user, "password_env": name} if user else {"token_env": name}
    return visit.start(
        "Asking the server", "suggest_pull", settings=visit.setting.checked_pull(settings)
    )


@route("POST", "/pulls", needs="administer")
def pull(visit: Visit) -> Response:
    settings = dict(visit.setting.checked_pull(parse_toml(visit["text"], "The pull")))
    settings["mapping"] = checked_mapping(
        visit.db, str(settings.get("dataset")), settings.get("mapping", ""), []
    )
    if visit["action"] != "schedule":
        return visit.start("Testing the pull", "try_pull", settings=settings, text=visit["text"])
    is_edit = any((s["name"], s["kind"]) == (visit["name"], "pull") for s in _schedules(visit))
    visit.db.schedules.add_pull(visit["name"], settings, cron=visit["cron"] or None, update=is_edit)
    return visit.go("/schedules")
