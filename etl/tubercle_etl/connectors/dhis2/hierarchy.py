"""DHIS2's organisation units, as `places` and `boundaries`."""

import csv
import io
from collections import Counter

from tubercle.plugin import Part, Places, Visit, fold
from tubercle_etl.connectors.common import Json
from tubercle_etl.connectors.dhis2.server import Dhis2Settings, Server

_COLUMNS = ("place", "name", "parent", "level", "first_period", "last_period", "same_as")
# Units that nobody has dated are given an opening in 1970 or before.
_UNDATED = "1971"


def fetch_hierarchy(
    settings: Dhis2Settings, server: Server, visit: Visit, reporting: set[str]
) -> list[Part]:
    """Only the units that report, and those above them: any other would be taken to be late."""
    fields = "id,name,level,path,openingDate,closedDate,lastUpdated"
    units = server.listed("organisationUnits", fields, filter=f"path:like:{settings.org_unit}")
    needed = {uid for unit in units if unit["id"] in reporting for uid in unit["path"].split("/")}
    units = sorted((unit for unit in units if unit["id"] in needed), key=lambda unit: unit["path"])
    visit.next_mark["hierarchy"] = visit.disguise(repr(units))
    if not units or visit.mark.get("hierarchy") == visit.next_mark["hierarchy"]:
        return []
    levels = {
        each["level"]: each["name"]
        for each in server.listed("organisationUnitLevels", "level,name")
    }
    text = io.StringIO()
    names = {unit["id"]: unit["name"] for unit in units}
    namesakes, stored = Counter(map(fold, names.values())), visit.stored_places()
    rows = [
        row
        for unit in units
        for row in _joined(_row(unit, levels, settings), names, namesakes, stored)
    ]
    csv.writer(text).writerows([_COLUMNS, *rows])
    places = visit.save("organisation units.csv", text.getvalue().encode())
    parts = [Part([places], {"record": "{place}"}, dataset="places")]
    if settings.boundaries:
        parts += _boundaries(settings, server, visit, units)
    return parts


def _row(unit: Json, levels: dict[int, str], settings: Dhis2Settings) -> list[str]:
    parent = "" if unit["id"] == settings.org_unit else unit["path"].split("/")[-2]
    opened, closed = (unit.get(name, "")[:7] for name in ("openingDate", "closedDate"))
    level = levels.get(unit["level"], f"level {unit['level']}").lower()
    first = opened if opened >= _UNDATED else ""
    return [unit["id"], unit["name"], parent, level, first, closed, ""]


def _joined(
    row: list[str], names: dict[str, str], namesakes: Counter[str], stored: Places
) -> list[list[str]]:
    """A unit is one place with the stored place of its name, unless they may be namesakes."""

    def alias(other_name: str, own: str) -> list[str]:
        return [other_name, *[""] * (len(_COLUMNS) - 2), own]

    uid, name, parent = row[:3]
    if (joined_before := stored.canonical(uid)) != uid:
        return [alias(uid, joined_before)]
    known = stored.canonical(name)
    if namesakes[fold(name)] > 1 or not stored.has(name):
        return [row]
    above = stored.lineage(known)[1:]
    if known == uid or not (above or stored.children(known)):
        # The server's hierarchy is the only one that it has.
        return [row, alias(name, uid)]
    agrees = not (parent and above) or stored.canonical(names[parent]) in above
    return [alias(uid, known)] if agrees else [row]


def _boundaries(
    settings: Dhis2Settings, server: Server, visit: Visit, units: list[Json]
) -> list[Part]:
    """A file for each level. Facilities have points, which no map draws."""
    level_of = {unit["id"]: unit["level"] for unit in units}
    asked = {"parent": settings.org_unit, "level": sorted(set(level_of.values()))}
    reply = server.client.json("api/organisationUnits.geojson", "features", params=asked)
    by_level: dict[int, list[Json]] = {}
    for each in reply["features"]:
        if each.get("id") in level_of and "Polygon" in (each.get("geometry") or {}).get("type", ""):
            feature = {**each, "properties": {"code": each["id"]}}
            by_level.setdefault(level_of[each["id"]], []).append(feature)
    files = [
        visit.save(f"level {level}.geojson", {"type": "FeatureCollection", "features": features})
        for level, features in by_level.items()
    ]
    return [Part(files, {"record": "{code}"}, dataset="boundaries")] if files else []
