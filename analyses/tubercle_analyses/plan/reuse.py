"""Taking the fit from an earlier run, if it is a fit of the same model."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tubercle.plugin import Place, Results, Run, Snapshot, TubercleError
from tubercle_analyses.common.shares import Array
from tubercle_analyses.plan.country import Country
from tubercle_analyses.plan.fit_results import DISTRICT, NATION, add_inputs
from tubercle_analyses.plan.spec import PlanSpec

# A fit depends on these settings. Those that choose its targets show as changed data instead.
_FITTED_WITH = (
    "national",
    "start",
    "hiv",
    "hiv_start",
    "foi_spread",
    "detect_spread",
    "parameters",
)


class StoredFit(NamedTuple):
    national: dict[str, Array]
    districts: dict[tuple[str, str], dict[str, Array]]  # by place and variant


def stored_fit(snapshot: Snapshot, spec: PlanSpec, country: Country, results: Results) -> StoredFit:
    earlier = snapshot.run(spec.reuse or "")
    # Only the run that made the fit knows which data it was fitted to.
    while earlier.analysis == "plan" and (origin := earlier.spec.get("reuse")):
        earlier = snapshot.run(earlier.upstream[origin])
    if reason := _unusable(earlier, spec):
        raise TubercleError(
            "Cannot reuse run {run}: {reason}. Leave out reuse to fit again.",
            code="plan.cannot_reuse",
            run=earlier.run_id,
            reason=reason,
        )
    draws = earlier.draws[earlier.draws["draw"] <= spec.draws].sort_values("draw")

    def by_name(rows: pd.DataFrame) -> dict[str, Array]:
        return {name: own.to_numpy(float) for name, own in rows.groupby("measure")["value"]}

    local = draws[draws["model"] == DISTRICT].groupby(["place", "variant"])
    districts = {key: by_name(rows) for key, rows in local}
    results.note(
        'The fit is that of run {run} ("{name}").',
        code="plan.fit_reused",
        run=earlier.run_id,
        name=earlier.name,
    )
    if changed := _changed_since(earlier, country, spec):
        results.warn(
            "The data of {places} have changed since the fit of run {run}. Leave out reuse to "
            "fit again.",
            code="plan.fit_outdated",
            places=map(Place, changed),
            run=earlier.run_id,
        )
    return StoredFit(by_name(draws[draws["model"] == NATION]), districts)


def _unusable(earlier: Run, spec: PlanSpec) -> str:
    if earlier.analysis != "plan":
        return f"it is of {earlier.analysis}, and not of plan"
    if earlier.pruned_at:
        return "its draws have been pruned"
    if earlier.settings.draws < spec.draws:
        return f"it has only {earlier.settings.draws} draws"
    now, then = _fitted_with(spec), _fitted_with(earlier.settings)
    differing = [key for key in now if now[key] != then[key]]
    return f"it was fitted with a different {', '.join(differing)}" if differing else ""


def _fitted_with(spec: PlanSpec) -> dict[str, Any]:
    # A fixed tpt_done acts only once the plan starts.
    free = [] if isinstance(spec.beliefs["tpt_done"], tuple) else ["tpt_done"]
    beliefs = {name: each for name, each in spec.beliefs.items() if name not in free}
    return {key: getattr(spec, key) for key in _FITTED_WITH} | {"parameters": beliefs}


def _changed_since(earlier: Run, country: Country, spec: PlanSpec) -> list[str]:
    """The fitted places whose targets or past series are no longer those that were stored."""
    today = Results()
    for area in {each.place: each for each in (country.nation, *country.districts)}.values():
        add_inputs(today.within(place=area.place), area)
    changed, tables = set(), today.tables()
    for name, key in (("estimates", "period"), ("curves", "x")):
        now, then = tables[name].to_pandas(), getattr(earlier, name)
        inputs = then["measure"].str.endswith("_observed") | then["measure"].isin(now["measure"])
        then = then[inputs & then["place"].isin(now["place"])]
        now = now[now["place"].isin(then["place"])]
        pairs = now.merge(then, "outer", on=["measure", "place", key])
        pairs = pairs[pairs[key].astype(float) <= spec.start]
        same = np.ones(len(pairs), bool)
        for column in ("value", "ci_low", "ci_high"):
            new, old = (pairs[f"{column}_{side}"].to_numpy(float) for side in "xy")
            same &= np.isclose(new, old, rtol=1e-9, equal_nan=True)
        changed |= set(pairs.loc[~same, "place"])
    return sorted(changed)
