"""What the database says of each district: its targets, its adults and the nation's HIV."""

from collections import defaultdict
from collections.abc import Collection
from typing import NamedTuple

import pandas as pd

from tubercle.plugin import (
    YEAR,
    AgeBand,
    Derived,
    Group,
    Message,
    People,
    Period,
    Place,
    Results,
    Snapshot,
    TubercleError,
    lines,
    listed,
)
from tubercle_analyses.common.districts import lowest_places
from tubercle_analyses.ipt.likelihood import (
    NOTIFIED,
    NOTIFIED_HIV,
    ON_ART,
    PREVALENCE,
    TB_DEATHS,
    TITLES,
    Targets,
)
from tubercle_analyses.ipt.model import Timeline
from tubercle_analyses.ipt.spec import IptSpec

_ADULTS = Group(ages=AgeBand(15))
_CASES = {
    NOTIFIED: _ADULTS.narrowed(accept_ageless=True),
    NOTIFIED_HIV: _ADULTS.narrowed(
        case_type="hiv_positive", accept_ageless=True, accept_unrecorded=True
    ),
}
_HIV_COLUMNS = {ON_ART: "on_art", PREVALENCE: "prevalence"}


class Observed(NamedTuple):
    targets: Targets
    adults: float


def read_timeline(snapshot: Snapshot, spec: IptSpec, results: Results) -> Timeline:
    series = spec.hiv.incidence or _national_incidence(snapshot, spec.national or "")
    series = {year: value for year, value in series.items() if year > spec.hiv.start}
    if not series or min(series) >= spec.start:
        raise TubercleError(
            "The model needs the national HIV incidence of years between {first} and {last}. Load "
            "it with `tubercle ingest hiv FILE`, or give hiv.incidence.",
            code="ipt.no_hiv_incidence",
            first=spec.hiv.start,
            last=spec.start,
        )
    years = range(min(series), max(series) + 1)
    if gaps := [year for year in years if year not in series]:
        raise TubercleError(
            "The national HIV incidence is missing for {gaps}. The model needs every year from "
            "{first} to {last}.",
            code="ipt.hiv_incidence_gaps",
            gaps=gaps,
            first=years[0],
            last=years[-1],
        )
    incidence = [series[year] for year in years]
    timeline = Timeline(
        spec.hiv.start, years[0], incidence, spec.hiv.decline, spec.start, spec.horizon
    )
    if years[0] - spec.hiv.start > 20:
        results.warn(
            "HIV incidence is known only from {year}. Until then it follows a growth curve, which "
            "suits only the first years of an epidemic. Load the earlier years.",
            code="ipt.hiv_incidence_starts_late",
            year=years[0],
        )
    if spec.hiv.decline > 0 and not timeline.incidence(timeline.future[:-1]).all():
        results.warn(
            "hiv.decline takes HIV incidence to 0 within the horizon; it stays there.",
            code="ipt.hiv_incidence_ends",
            caveat=False,
        )
    return timeline


def read_observed(
    snapshot: Snapshot, spec: IptSpec, results: Results
) -> tuple[Observed, dict[str, Observed]]:
    """Return the data of the nation, and of each district that has every target."""
    nation = snapshot.places.find(spec.national or "")
    hiv = snapshot.rows("hiv", list(_HIV_COLUMNS.values()))
    hiv = hiv.dropna(subset=list(_HIV_COLUMNS.values()), how="all")
    districts = _districts(snapshot, spec, nation, set(hiv["place"]), results)
    targets = _targets(snapshot, spec, list(dict.fromkeys([*districts, nation])), hiv, results)

    observed, lacking = {}, {}
    for place, own in targets.items():
        absent = [TITLES[name] for name in (*_CASES, *_HIV_COLUMNS) if not any(own[name].values())]
        if absent:
            lacking[place] = f"there is no whole year of {listed(absent)}"
            continue
        year = spec.calibration.population_year or max(own[NOTIFIED])
        if adults := _adults(snapshot, spec, place, year):
            observed[place] = Observed(dict(own), adults)
            _require_percent(place, observed[place])
        else:
            lacking[place] = f"there is no population aged 15 and over for {year}"
    reasons = [
        Message(
            "{place} is left out: {why}.",
            code="ipt.district_left_out",
            place=Place(place),
            why=lacking[place],
        )
        for place in districts
        if place in lacking
    ]
    usable = {place: observed[place] for place in districts if place in observed}
    if not usable:
        shown = [*reasons[:5], f"and {len(reasons) - 5} more"] if len(reasons) > 6 else reasons
        headline = Message(
            "No district has every target before {year}.", code="ipt.no_districts", year=spec.start
        )
        raise TubercleError(lines(headline, *shown))
    for why in dict.fromkeys(lacking[place] for place in districts if place in lacking):
        results.warn(
            "{places:and} {places:is|are} left out: {why}.",
            code="ipt.districts_left_out",
            places=[Place(place) for place in districts if lacking.get(place) == why],
            why=why,
        )
    if nation not in observed and spec.calibration.national_fit:
        results.note(
            "The national fit adds up the districts: for {place}, {why}.",
            code="ipt.nation_pooled",
            place=Place(nation),
            why=lacking[nation],
        )
    whole = observed.get(nation) or _pooled(usable.values())
    return _with_tb_deaths(whole, spec), usable


def _national_incidence(snapshot: Snapshot, national: str) -> dict[int, float]:
    nation = snapshot.places.find(national)
    rows = snapshot.rows("hiv", ["incidence"]).dropna(subset="incidence")
    return _by_year(rows[rows["place"] == nation], "incidence")


def _districts(
    snapshot: Snapshot, spec: IptSpec, nation: str, with_hiv: set[str], results: Results
) -> list[str]:
    places = snapshot.places
    if spec.districts:
        named = [places.find(name) for name in spec.districts]
        places.require_disjoint(named)
        return sorted(named)
    found, strays = lowest_places(places, nation, with_hiv)
    if strays:
        results.warn(
            "`places` does not put these within {nation}, so they are left out: {places}.",
            code="ipt.districts_outside_nation",
            nation=Place(nation),
            places=map(Place, strays),
        )
    return found or [nation]


def _targets(
    snapshot: Snapshot, spec: IptSpec, places: list[str], hiv: pd.DataFrame, results: Results
) -> dict[str, dict[str, dict[int, float]]]:
    counts = snapshot.counts
    wanted = range(max(spec.calibration.first_year or 0, spec.hiv.start), spec.start)
    reported = counts.reported_periods(YEAR, places)
    years = [period for period in reported if period.year in wanted]
    if any(period.year >= spec.start for period in reported):
        results.note(
            "Data from {start} on are not fitted, as the programme starts then.",
            code="ipt.later_data_unused",
            start=spec.start,
        )
    cases = counts.cases(places, years, _CASES, required=False)
    ended = [str(period) for period in years if counts.has_ended(period)]
    whole = cases["value"].notna() & cases["period"].isin(ended)
    skipped = cases[~whole & (cases["group"] == NOTIFIED)]
    for year, rows in skipped.groupby("period"):
        results.note(
            "Notifications for {year} are not fitted where incomplete: {places}.",
            code="ipt.incomplete_notifications",
            year=year,
            places=map(Place, rows["place"]),
        )

    targets: dict[str, dict[str, dict[int, float]]] = {place: defaultdict(dict) for place in places}
    for (place, name), rows in cases[whole].groupby(["place", "group"]):
        targets[place][name] = _by_year(rows, "value")
    hiv = hiv[hiv["place"].isin(places) & hiv["period"].isin([str(year) for year in wanted])]
    for name, column in _HIV_COLUMNS.items():
        for place, rows in hiv.dropna(subset=column).groupby("place"):
            targets[place][name] = _by_year(rows, column)
    for place, own in targets.items():
        # A register with HIV status left blank counts no positives, which is not a true zero.
        cases_hiv = own[NOTIFIED_HIV]
        blank = [y for y, n in cases_hiv.items() if not n and own[NOTIFIED].get(y, 0) >= 50]
        if blank:
            results.warn(
                "{place} has no HIV-positive case among 50 or more in {years}. HIV status is "
                "taken to be unrecorded there, and is not fitted.",
                code="ipt.hiv_status_unrecorded",
                caveat=False,
                place=Place(place),
                years=blank,
            )
            own[NOTIFIED_HIV] = {year: n for year, n in cases_hiv.items() if year not in blank}
    return targets


def _by_year(rows: pd.DataFrame, column: str) -> dict[int, float]:
    return dict(sorted(zip(map(int, rows["period"]), map(float, rows[column]), strict=True)))


def _adults(snapshot: Snapshot, spec: IptSpec, place: str, year: int) -> float | None:
    value = snapshot.counts.population(
        [place], [Period.of(year)], _ADULTS, required=False, extrapolate=spec.extrapolate_population
    )["value"].iloc[0]
    return None if pd.isna(value) else float(value)


def _require_percent(place: str, observed: Observed) -> None:
    prevalence, on_art = (max(observed.targets[name].values()) for name in (PREVALENCE, ON_ART))
    if on_art > 5 * (with_hiv := prevalence / 100 * observed.adults):
        raise TubercleError(
            "{place} has {on_art} people on ART, but a prevalence of {prevalence}% gives it only "
            "{with_hiv} adults with HIV. Check that `hiv` has prevalence in percent, and that "
            "`population` is not in thousands; a mapping's `scale` converts either.",
            code="ipt.more_on_art_than_with_hiv",
            place=Place(place),
            on_art=People(on_art),
            prevalence=Derived(f"{prevalence:g}"),
            with_hiv=People(with_hiv),
        )


def _pooled(districts: Collection[Observed]) -> Observed:
    """Add districts up, in the years that they all have."""
    adults = sum(each.adults for each in districts)
    targets = {}
    for name in (*_CASES, *_HIV_COLUMNS):
        years = sorted(set.intersection(*(set(each.targets[name]) for each in districts)))
        targets[name] = {
            year: sum(
                each.targets[name][year] * (each.adults / adults if name == PREVALENCE else 1)
                for each in districts
            )
            for year in years
        }
    return Observed(targets, adults)


def _with_tb_deaths(nation: Observed, spec: IptSpec) -> Observed:
    settings = spec.calibration
    if not settings.national_fit or settings.hiv_deaths_from_tb is None:
        return nation
    if absent := [
        TITLES[name] for name, years in nation.targets.items() if not any(years.values())
    ]:
        raise TubercleError(
            "The national fit needs {targets} for {place}, or for a year that all districts "
            "share. Load that, or set calibration.national_fit = false.",
            code="ipt.national_targets_lacking",
            targets=absent,
            place=Place(spec.national or ""),
        )
    year = settings.hiv_deaths_year or max(map(max, nation.targets.values()))
    share = {TB_DEATHS: {year: 100 * settings.hiv_deaths_from_tb}}
    return Observed({**nation.targets, **share}, nation.adults)
