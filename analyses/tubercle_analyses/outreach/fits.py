"""The five fits. Each stores its counts and curves, and returns what the model needs of it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from tubercle.plugin import PEOPLE, Derived, People, Results, number
from tubercle_analyses.common.decision.functions import Array
from tubercle_analyses.common.errors import CannotFit
from tubercle_analyses.outreach import curves
from tubercle_analyses.outreach.curves import CENSORED, YEAR
from tubercle_analyses.outreach.episodes import STARTS, Episodes, day_number
from tubercle_analyses.outreach.evidence import OUTCOMES, Outcomes, Rate, Share, Tracing, Unaided
from tubercle_analyses.outreach.spec import OutreachSpec

SHARE, PROBABILITY = "share", "annual probability"
# Each fit's name, in messages and in the report.
FITS = {
    "delay_passive": "Diagnostic delay of passive cases",
    "delay_screened_short": "Diagnostic delay of screened cases up to the cut-off",
    "delay_screened_long": "Diagnostic delay of screened cases beyond the cut-off",
    "outcomes_screened": "Treatment outcome of screened cases",
    "outcomes_managed": "Treatment outcome of managed cases",
    "return_without": "Return without the service",
    "return_with": "Return with the service",
    "loss_after_return": "Loss after return",
}
CATEGORIES = {
    "completed": "complete",
    "died_tb": "tb_death",
    "lost": "lost",
    "died_other": "other",
    "transferred": "other",
    "stopped_clinical": "other",
    "on_treatment": "on_treatment",
}
STATUSES = (*OUTCOMES, "on_treatment")
_DELAY_STEP, _OUTCOME_STEP, _RETURN_STEP, _AT_RISK_STEP = 10, 50, 200, 100
_FEWEST, _FEW = 5, 20
_POOR_FIT = 0.1
_DRAWN_STEP = 5  # divides the others, so that each observed point has a fitted one


@dataclass(frozen=True)
class Fit:
    """One curve's share of the results, and its name in messages."""

    title: str
    results: Results
    episodes: Episodes
    spec: OutreachSpec
    counts: list[int] = field(default_factory=list)

    def count(self, measure: str, people: int, **dimensions: str) -> None:
        self.counts.append(people)
        self.results.estimate(measure, people, unit=PEOPLE, **dimensions)

    def keep(self, rows: pd.DataFrame, usable: pd.Series, fault: str) -> pd.DataFrame:
        if dropped := int((~usable).sum()):
            self.results.warn(
                "{title} leaves out cases {fault}: {n}.",
                code="outreach.cases_left_out",
                caveat=False,
                title=self.title,
                fault=fault,
                n=People(dropped),
            )
        return rows[usable]

    def require(self, people: int, who: str = "usable cases") -> None:
        self.count("cases_fitted", people)
        if people < _FEWEST:
            some = f"fewer than {_FEWEST}" if people else "no"
            raise CannotFit(
                "the records have {some} {who}", code="outreach.too_few_to_fit", some=some, who=who
            )
        if people < _FEW:
            self.results.warn(
                "{title} rests on fewer than {few} {who}.",
                code="outreach.few_cases",
                caveat=False,
                title=self.title,
                few=_FEW,
                who=who,
            )


def diagnostic_delay(fit: Fit, route: str, long: bool | None = None) -> None:
    """Time from onset to diagnosis. A long delay is timed from the cut-off."""
    rows = fit.episodes.of(route)
    rows = rows[~rows["asymptomatic"].fillna(False)]
    days = (rows["diagnosed"] - rows["onset"]).to_numpy()
    cutoff = fit.spec.delay_cutoff
    days = days[(days >= 0) & (True if long is None else (days > cutoff) == long)]
    fit.require(len(days), "cases with dates of onset and diagnosis")
    origin = cutoff if long else 0
    diagnosed = _fit_waits(fit.results, days - origin, _DELAY_STEP, origin)
    fit.results.estimate("diagnosed_in_a_year", diagnosed, unit=PROBABILITY)


def add_median_delay(results: Results, rows: pd.DataFrame) -> None:
    """A case found before any symptoms counts as no delay."""
    days = (rows["diagnosed"] - rows["onset"]).mask(rows["asymptomatic"].fillna(False), 0)
    if (days >= 0).sum() >= _FEWEST:
        results.estimate("median_delay", days[days >= 0].median(), unit="days")


def treatment_outcomes(fit: Fit, route: str, delay: int) -> Outcomes:
    """Outcomes from screening or referral. With a delay, the model without one is stored too."""
    days, causes = _outcome_times(fit, fit.episodes.of(route))
    fit.require(len(days))
    # The curves are known beyond the longest follow-up only if everyone's treatment had ended.
    open_ended = (causes[days == days.max()] == CENSORED).any()
    steps = np.arange(0, days.max() + (1 if open_ended else _OUTCOME_STEP), _OUTCOME_STEP)
    observed = curves.aalen_johansen(days, causes, len(OUTCOMES)).at(steps)
    _add_statuses(fit.results, "observed_share", steps, observed)
    smooth = np.arange(0, steps[-1] + 1, _DRAWN_STEP)
    for wait in sorted({0, delay}):
        annual = curves.fit_outcomes(steps, observed, wait)
        first = float(curves.outcome_curves(np.array([YEAR]), annual, wait)[0, 0])
        here = fit.results.within(variant="base" if wait == delay else "no_delay")
        here.estimate("annual_outcome", annual, unit=PROBABILITY, scenario=list(OUTCOMES))
        here.estimate("complete_first_year", first, unit=PROBABILITY)
        _add_statuses(here, "fitted_share", smooth, curves.outcome_curves(smooth, annual, wait))
    gap = np.abs(curves.outcome_curves(steps, annual, delay) - observed).max()
    # Chance alone seldom opens a gap of over one in the root of the number of cases.
    if gap > _POOR_FIT + len(days) ** -0.5:
        fit.results.warn(
            "{title} is poorly described by constant rates: a fitted curve strays {gap} of the "
            "cases from the observed one. Look at its figure.",
            code="outreach.poor_fit",
            title=fit.title,
            gap=Derived(f"{gap:.0%}"),
        )
    return Outcomes(tuple(annual.tolist()), first, len(days))


def return_without_service(fit: Fit) -> Unaided:
    """Time from loss to a new episode, among those who came back with no help."""
    passive = fit.episodes.of("passive")
    passive = passive[~passive["involved"]]
    if span := fit.spec.before_service:
        passive = passive[passive["entered"].between(*map(day_number, span))]
    anniversary = passive["started"].fillna(passive["entered"]) + YEAR
    passive = passive.assign(lost_on=passive["ended"].fillna(anniversary))
    # A year's outcome may be dated on the anniversary, which a leap day puts off by one.
    lost = passive[(passive["outcome"] == "lost") & ~(passive["lost_on"] > anniversary + 1)]
    lost = fit.keep(lost, lost["lost_on"].notna(), "with no date")
    lost = lost.sort_values("lost_on", kind="stable").drop_duplicates("person")

    others = fit.episodes.rows.drop(index=lost.index)
    contacts = others.melt(["person", "involved"], STARTS, value_name="day")
    contacts = contacts.merge(lost[["person", "lost_on"]]).query("day >= lost_on")
    back = contacts.sort_values(["day", "involved"], ascending=[True, False])
    back = back.drop_duplicates("person")
    unaided = back[~back["involved"]]
    fit.count("cases_seen", len(passive))
    fit.count("cases_lost", len(lost))
    fit.count("cases_returned", len(back))
    fit.require(len(unaided), "passive cases who were lost and came back unaided")
    days = (unaided["day"] - unaided["lost_on"]).to_numpy()
    annual = _fit_waits(fit.results, days, _RETURN_STEP)
    fit.results.estimate("annual_return", annual, unit=PROBABILITY)
    return Unaided(Share(annual, len(days)), 1 - len(days) / len(lost))


def return_times(rows: pd.DataFrame, end: int) -> pd.DataFrame:
    """Each referral's `days` until it `returned` to treatment or was censored."""
    restarted = rows["started"] > rows["referred"]
    ended = rows["ended"].mask(rows["outcome"].isin(["lost", "on_treatment"])).fillna(end)
    return pd.DataFrame(
        {
            "days": rows["started"].where(restarted, ended) - rows["referred"],
            "returned": restarted | rows["outcome"].isin(["completed", "on_treatment"]),
            "known": restarted | rows["outcome"].notna(),
        }
    )


def return_with_service(fit: Fit) -> Tracing:
    """Kaplan-Meier from referral, and an exponential curve down to the share that never returns."""
    rows = fit.episodes.of("referred_lost")
    _count_statuses(fit, rows)
    times = return_times(rows, fit.episodes.end)
    times = fit.keep(times, times["known"] & times["days"].notna(), "with no referral or outcome")
    times = fit.keep(times, times["days"] >= 0, "whose outcome precedes their referral")
    fit.require(len(times), "cases referred for loss to follow-up")
    returns = curves.kaplan_meier(times["days"].to_numpy(), times["returned"].to_numpy())
    longest, horizon = times["days"].max(), fit.spec.return_horizon
    # Every day is stored, as a list of the days with a return would be a list of people.
    daily = np.arange(longest + 1)
    fit.results.curve("observed_share", daily, returns.waiting(daily), unit=SHARE)
    steps = daily[::_AT_RISK_STEP]
    at_risk = [(times["days"] >= step).sum() for step in steps]
    fit.results.curve("at_risk", steps, at_risk, unit=PEOPLE)

    never, within = float(returns.waiting(horizon)), returns.days <= horizon
    if longest < horizon and never > 1e-9:
        raise CannotFit(
            "nobody was followed for {horizon:,} days, after which a case counts as never "
            "returning (set return_horizon)",
            code="outreach.horizon_not_reached",
            horizon=horizon,
        )
    if not (returned := int(returns.events[within].sum())):
        raise CannotFit("nobody returned to treatment", code="outreach.nobody_returned")
    fit.count("cases_returned", returned)
    rate = curves.fit_decay(returns.days[within], returns.waiting(returns.days[within]), never)
    _add_fitted(fit.results, partial(curves.decay, rate=rate, floor=never), horizon)
    annual = curves.annual_probability(rate)
    fit.results.estimate("never_return", never, unit=SHARE)
    fit.results.estimate("annual_return", annual, unit=PROBABILITY)
    return Tracing(Share(never, len(times)), Share(annual, returned))


def loss_after_return(fit: Fit) -> Rate:
    """Losses per year at risk, among referrals who started treatment again."""
    rows, end = fit.episodes.of("referred_lost"), fit.episodes.end
    rows = rows[rows["started"] > rows["referred"]]
    rows = fit.keep(rows, rows["outcome"].notna(), "with no outcome")
    misdated = (rows["ended"] < rows["started"]) & (rows["outcome"] != "lost")
    rows = fit.keep(rows, ~misdated, "whose outcome precedes their new start")
    fit.require(len(rows), "referred cases who started treatment again")
    lost, halfway = rows["outcome"] == "lost", (rows["started"] + end) / 2
    dated = rows["ended"].where(rows["ended"] >= rows["started"])
    others = dated.mask(rows["outcome"] == "on_treatment").fillna(end)
    at_risk = {
        timing: float((others.mask(lost, loss_day) - rows["started"]).sum())
        for timing, loss_day in (("halfway", halfway), ("recorded", dated.fillna(halfway)))
    }
    losses, days = int(lost.sum()), at_risk[fit.spec.loss_dates]
    fit.count("cases_lost", losses)
    if not min(at_risk.values()):
        raise CannotFit("nobody was followed after starting again", code="outreach.nobody_followed")
    rate, recorded = losses / days * YEAR, losses / at_risk["recorded"] * YEAR
    fit.results.estimate("days_at_risk", days, unit="days")
    fit.results.estimate("loss_rate", rate, unit="per year")
    if recorded != rate:
        fit.results.note(
            "Losses after return are placed halfway through follow-up, at {halfway} a year. Their "
            'own dates give {recorded}: to use those, set loss_dates = "recorded".',
            code="outreach.losses_placed_halfway",
            halfway=Derived(number(rate)),
            recorded=Derived(number(recorded)),
        )
    return Rate(rate, losses)


def _outcome_times(fit: Fit, rows: pd.DataFrame) -> tuple[Array, np.ndarray]:
    _count_statuses(fit, rows)
    rows = fit.keep(
        rows, rows["entered"].notna() & rows["outcome"].notna(), "with no date or outcome"
    )
    ended = rows["ended"].mask(rows["outcome"] == "on_treatment", fit.episodes.end)
    rows = rows.assign(days=ended - rows["entered"], status=rows["outcome"].map(CATEGORIES))
    rows = fit.keep(rows, ~(rows["days"] < 0), "whose outcome precedes their entry")
    finished = rows.loc[rows["status"] != "on_treatment", "days"]
    means = rows.groupby("status")["days"].transform("mean").fillna(finished.mean())
    if undated := int(rows["days"].isna().sum()):
        if means.isna().any():
            raise CannotFit("no outcome has a date", code="outreach.no_dated_outcome")
        fit.results.note(
            "{title} gives cases with an undated outcome a mean time: {n}.",
            code="outreach.undated_outcomes",
            title=fit.title,
            n=People(undated),
        )
    causes = {status: cause for cause, status in enumerate(OUTCOMES)} | {"on_treatment": CENSORED}
    return rows["days"].fillna(means).to_numpy(), rows["status"].map(causes).to_numpy(int)


def _count_statuses(fit: Fit, rows: pd.DataFrame) -> None:
    counts = rows["outcome"].map(CATEGORIES).value_counts()
    fit.count("cases_seen", len(rows))
    for status in STATUSES:
        fit.count("cases_by_status", counts.get(status, 0), scenario=status)


def _fit_waits(results: Results, days: Array, step: int, origin: int = 0) -> float:
    """Fit the share still waiting at each step, and return the annual probability."""
    steps = np.arange(0, days.max() + step, step)
    waiting = curves.kaplan_meier(days).waiting(steps)
    results.curve("observed_share", origin + steps, waiting, unit=SHARE)
    rate = curves.fit_decay(steps, waiting)
    _add_fitted(results, partial(curves.decay, rate=rate), steps[-1], origin)
    return curves.annual_probability(rate)


def _add_fitted(
    results: Results, curve: Callable[[Array], Array], last: float, origin: int = 0
) -> None:
    days = np.arange(0.0, last + 1, _DRAWN_STEP)
    results.curve("fitted_share", origin + days, curve(days), unit=SHARE)


def _add_statuses(results: Results, measure: str, days: Array, shares: Array) -> None:
    for status, share in zip(STATUSES, curves.with_remainder(shares).T, strict=True):
        results.curve(measure, days, share, unit=SHARE, scenario=status)
