"""From episodes to evidence: the cohorts' sizes and ages, and whichever fits the records allow."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from tubercle.plugin import PEOPLE, Message, People, Results
from tubercle_analyses.common.errors import CannotFit
from tubercle_analyses.outreach import fits
from tubercle_analyses.outreach.episodes import Episodes
from tubercle_analyses.outreach.evidence import COHORTS, PARTS, PUBLISHED, Evidence, Share
from tubercle_analyses.outreach.fits import FITS, Fit
from tubercle_analyses.outreach.spec import OutreachSpec


def gather(
    episodes: Episodes, members: pd.DataFrame, spec: OutreachSpec, results: Results
) -> Evidence:
    def fit(model: str) -> Fit:
        return Fit(FITS[model], results.within(model=model), episodes, spec)

    _describe_delays(fit, results)
    for route in ("passive", "screened"):
        fits.add_median_delay(results.within(subgroup=route), episodes.of(route))
    outcomes = fits.treatment_outcomes
    steps: dict[str, tuple[str, Callable[[Fit], Any]]] = {
        "screened": (
            "outcomes_screened",
            partial(outcomes, route="screened", delay=spec.completion_delay),
        ),
        "managed": ("outcomes_managed", partial(outcomes, route="managed", delay=0)),
        "unaided": ("return_without", fits.return_without_service),
        "tracing": ("return_with", fits.return_with_service),
        "loss_after_return": ("loss_after_return", fits.loss_after_return),
    }
    cases = {cohort: float(members[cohort].sum()) for cohort in COHORTS}
    found: dict[str, Any] = {"cases": cases, "years": episodes.years}
    refused, behind = {}, {"cases": list(cases.values())}
    for name, (model, step) in steps.items():
        try:
            found[name] = step(attempt := fit(model))
            behind[name] = list(attempt.counts)
        except CannotFit as reason:
            refused[name] = Message(
                "{fit} cannot be fitted, as {reason}.",
                code="outreach.not_fitted",
                fit=FITS[model],
                reason=reason.message,
            )
    long, short = (int(members[name].eq(1).sum()) for name in ("screened_long", "screened_short"))
    if long + short:
        found["long_delay"] = Share(long / (long + short), long + short)
        behind["long_delay"] = [long, short]
    else:
        refused["long_delay"] = Message(
            "No screened case has dates of onset and diagnosis.", code="outreach.no_delays"
        )
    fewest = {name: min(filter(None, counts)) for name, counts in behind.items()}
    return replace(PUBLISHED, **found, fitted=fewest, refused=refused)


def membership(episodes: Episodes, spec: OutreachSpec, results: Results) -> pd.DataFrame:
    """Each of the service's cases, with their age, sex and share in each cohort."""
    parts = [
        _screened(episodes.of("screened"), spec.delay_cutoff, results),
        *(pd.DataFrame({route: 1.0}, episodes.of(route).index) for route in PARTS["management"]),
    ]
    members = pd.concat(parts).reindex(columns=list(COHORTS)).fillna(0.0)
    results.estimate("cases", members.sum(), unit=PEOPLE, subgroup=list(COHORTS))
    return members.join(episodes.rows[["age", "sex"]])


def _screened(rows: pd.DataFrame, cutoff: int, results: Results) -> pd.DataFrame:
    """Classify screened cases. One that cannot be is shared out as the others are."""
    short, long, asymptomatic = PARTS["screening"]
    delay = rows["diagnosed"] - rows["onset"]
    well = rows["asymptomatic"].fillna(False).astype(bool)
    ill = ~well & (rows["asymptomatic"].notna() | rows["onset"].notna())
    shares = pd.DataFrame(
        {short: ill & delay.between(0, cutoff), long: ill & (delay > cutoff), asymptomatic: well}
    ).astype(float)
    unclassified = shares.sum(axis=1) == 0
    if not unclassified.any():
        return shares
    published = pd.Series(PUBLISHED.cases)[list(shares)]
    like = "the other cases"
    for unknown, cohorts in ((ill, [short, long]), (~ill, list(shares))):
        if not (unknown & unclassified).any():
            continue
        if not (known := shares[cohorts].sum()).any():
            known, like = published[cohorts], "the published London cases"
        shares.loc[unknown & unclassified, cohorts] = (known / known.sum()).to_numpy()
    results.warn(
        "Screened cases whose symptoms or delay are unknown are shared among the cohorts like "
        "{like}: {n}.",
        code="outreach.unclassified_cases",
        caveat=False,
        like=like,
        n=People(unclassified.sum()),
    )
    return shares


def _describe_delays(fit: Callable[[str], Fit], results: Results) -> None:
    for model, route, long in (
        ("delay_passive", "passive", None),
        ("delay_screened_short", "screened", False),
        ("delay_screened_long", "screened", True),
    ):
        try:
            fits.diagnostic_delay(fit(model), route, long)
        except CannotFit as reason:
            results.note(
                "{fit} cannot be fitted, as {reason}. No result depends on it.",
                code="outreach.delay_not_fitted",
                fit=FITS[model],
                reason=reason.message,
            )
