"""Synthetic control: a weighted mix of donor places that tracked the area before the start.

Each place's rate is taken over its own earlier mean, so that donors need match only its shape.
The interval comes from placebos, which treat each donor in turn as if it had had the campaign.
"""

from typing import NamedTuple

import numpy as np

from tubercle.plugin import PEOPLE, Derived, Place, Results, number
from tubercle_analyses.acf.estimate import Array, Comparison, Estimate, add_comparison
from tubercle_analyses.acf.panel import Panel
from tubercle_analyses.acf.spec import AcfSpec
from tubercle_analyses.common.errors import CannotFit

_MOST_STEPS = 500
_EXACT = 1e-9


class Match(NamedTuple):
    """One place's synthetic twin."""

    weights: Array
    expected: Array  # its cases in every period
    error: float  # the root mean square gap before the start, as a share of the mean rate


class Synthetic:
    def __init__(self, panel: Panel, spec: AcfSpec):
        self.panel, before = panel, panel.before
        self.donors = [panel.places[each] for each in np.flatnonzero(~panel.intervention)]
        # The intervention area is row 0, and the donors follow.
        self.cases, people = (
            np.vstack([panel.by_area(each)[0], each[~panel.intervention]])
            for each in (panel.cases, panel.population)
        )
        self._require_cases()
        levels = (self.cases / people)[:, before].mean(axis=1, keepdims=True)
        shapes = self.cases / people / levels
        earlier = shapes[:, before]
        steps = np.diff(earlier[1:] - earlier[1:].mean(axis=0))
        # The noisier the donors, the more the weights are spread, so as not to fit their noise.
        self.penalty = before.sum() / 2 * np.mean(steps**2)
        _require_scatter(np.sqrt(self.penalty))

        def match(row: int) -> Match:
            others = np.delete(shapes, [0, row], axis=0)
            weights = donor_weights(others[:, before], earlier[row], self.penalty)
            shape = weights @ others
            error = np.sqrt(np.mean((earlier[row] - shape[before]) ** 2))
            return Match(weights, people[row] * levels[row] * shape, error)

        matches = list(map(match, range(len(shapes))))
        self.match, self.errors = matches[0], np.array([each.error for each in matches[1:]])
        _require_scatter(min(self.match.error, self.errors.min()))
        self.observed = self.cases[:, ~before].sum(axis=1)
        expected = np.array([each.expected[~before].sum() for each in matches])
        self.ratios = self.observed / expected
        # A place that was harder to match before the start strays further after it.
        variance = self.match.error * np.mean(np.log(self.ratios[1:]) ** 2 / self.errors)
        log_ratio = Estimate(np.log(self.ratios[0]), np.sqrt(variance), len(self.donors) - 1)
        self.comparison = Comparison(self.observed[0], expected[0], log_ratio)

    def add_effect(self, results: Results, label: str | None = None) -> None:
        panel = self.panel
        person_years = panel.by_area(panel.population)[0, ~panel.before].sum() / panel.per_year
        add_comparison(results, self.comparison, person_years, label)

    def add_evidence(self, results: Results, title: str, leads: bool) -> None:
        self.panel.add_rates(results, "counterfactual_rate", self.match.expected)
        results.estimate("pre_fit_error", self.match.error, unit="proportion")
        each_donor = results.within(place=self.donors)
        each_donor.estimate("donor_weight", self.match.weights, unit="proportion")
        each_donor.estimate("placebo_ratio", self.ratios[1:], unit="ratio")
        each_donor.estimate("placebo_pre_fit_error", self.errors, unit="proportion")
        # Protection goes by these, as a ratio or a line could give a donor's small count away.
        each_donor.estimate("donor_cases", self.observed[1:], unit=PEOPLE)
        is_used = self.match.weights > 0
        used = self.cases[1:][is_used]
        results.estimate("used_donor_cases", self.observed[1:][is_used].sum(), unit=PEOPLE)
        results.estimate("fewest_donor_cases", used[used > 0].min(), unit=PEOPLE)
        if self.match.error > max(self.errors.max(), 2 * np.median(self.errors)):
            results.warn(
                "{fit}: the donors match the area poorly. Before the start their mix missed it by "
                "{error}%, which is worse than for any donor. So they may be a poor guide to what "
                "it would have notified.",
                code="acf.poor_match",
                fit=title,
                error=Derived(number(100 * self.match.error, 2)),
            )

    def _require_cases(self) -> None:
        before = self.panel.before
        for when, periods in (("before the start", before), ("from the start on", ~before)):
            has_cases = np.asarray(self.cases[:, periods].any(axis=1))
            if not has_cases[0]:
                raise CannotFit(
                    "the area has no cases at all {when}; use more periods or more places",
                    code="acf.area_without_cases",
                    when=when,
                )
            if not has_cases.all():
                raise CannotFit(
                    "there are no cases {when} in {places:5}; list the other places in `donors`",
                    code="acf.donor_without_cases",
                    when=when,
                    places=[Place(self.donors[each]) for each in np.flatnonzero(~has_cases[1:])],
                )


def donor_weights(donors: Array, target: Array, penalty: float) -> Array:
    """The weights, at least 0 and adding up to 1, that minimise |gap|² + penalty·|weights|².

    At the minimum, the weights are the nearest valid ones to donors·gap/penalty. So Newton's
    method can seek the gap, which has a value for each period, however many donors there are.
    """

    def attempt(gap: Array) -> tuple[Array, Array, float]:
        """The weights for a supposed gap, how far theirs is from it, and the dual objective."""
        weights = _nearest_weights(donors @ gap / penalty)
        actual = target - weights @ donors
        return (
            weights,
            actual - gap,
            float(gap @ (actual - gap / 2) + penalty / 2 * weights @ weights),
        )

    # Taking the same series from every place changes no gap, and loses fewer digits.
    donors, target = donors - donors.mean(axis=0), target - donors.mean(axis=0)
    gap = np.zeros(len(target))
    weights, miss, height = attempt(gap)
    for _ in range(_MOST_STEPS):
        used = weights > 0
        centred = donors[used] - donors[used].mean(axis=0)
        step = np.linalg.solve(np.eye(len(gap)) + centred.T @ centred / penalty, miss)
        for halvings in range(60):
            weights, miss, reached = attempt(gap + step / 2**halvings)
            # While the same donors are used the objective is quadratic, so the step was exact.
            if halvings == 0 and np.array_equal(weights > 0, used):
                return weights
            if reached > height:
                break
        else:
            return weights  # no step gains more than rounding
        gap, height = gap + step / 2**halvings, reached
    raise CannotFit("the donors' weights do not settle; use fewer donors", code="acf.no_weights")


def _nearest_weights(scores: Array) -> Array:
    """Lower all the scores alike, until those that stay above zero add up to 1."""
    cuts = (np.sort(scores)[::-1].cumsum() - 1) / np.arange(1, len(scores) + 1)
    return np.asarray(np.maximum(scores - cuts.max(), 0))


def _require_scatter(error: float) -> None:
    if error < _EXACT:
        raise CannotFit(
            "places move exactly alike before the start, as real counts do not, so placebos can "
            "give no interval; check the counts, or list the places in `control` instead",
            code="acf.donors_alike",
        )
