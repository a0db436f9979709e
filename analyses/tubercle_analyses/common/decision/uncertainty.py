"""Storing a probabilistic analysis: its draws, acceptability and the value of information."""

from collections.abc import Mapping, Sequence

import numpy as np

from tubercle.plugin import Results
from tubercle_analyses.common.decision import measures
from tubercle_analyses.common.decision.functions import Array
from tubercle_analyses.common.decision.simulate import Choice
from tubercle_analyses.common.decision.spec import Population
from tubercle_analyses.common.decision.store import ChoiceWriter

# With fewer draws for each parameter learned, the regression fits noise.
FEWEST_FOR_EVPPI = 100
_CURVE_POINTS = 61


def add_psa(
    writer: ChoiceWriter,
    choice: Choice,
    samples: Mapping[str, Array],
    learned: Mapping[str, Sequence[str]],
    population: Population | None,
) -> None:
    results = writer.results.within(**choice.dimensions)
    for name, (cost, effect) in choice.outcomes.items():
        results.draws("cost", cost, scenario=name)
        results.draws("effect", effect, scenario=name)
    writer.add_totals(choice, choice.cost.mean(axis=1), choice.effect.mean(axis=1), "psa", choice)
    comparator, *others = choice.strategies
    if not others:
        return
    results = results.within(variant="psa")
    _add_quadrants(results, choice)
    thresholds = _thresholds(writer.thresholds, choice)
    contests = {None: choice} if choice.rivals else _pairs(choice, comparator, others)
    for own, contest in contests.items():
        here = results.within(scenario=own)
        _add_acceptability(here, writer, contest, thresholds, population)
        if writer.thresholds:
            benefit = writer.thresholds[0] * contest.effect - contest.cost
            _add_evppi(here, benefit, samples, learned, writer.money)


def _pairs(choice: Choice, comparator: str, others: Sequence[str]) -> dict[str | None, Choice]:
    return {
        own: Choice({name: choice.outcomes[name] for name in (comparator, own)}, rivals=False)
        for own in others
    }


def _thresholds(stated: Sequence[float], choice: Choice) -> Array:
    """Points from 0 to twice the highest threshold or, with none, the highest ICER."""
    cost, effect = choice.cost.mean(axis=1), choice.effect.mean(axis=1)
    ratios = [standing.icer or 0 for standing in measures.frontier(cost, effect)]
    if not choice.rivals:
        ratios = np.nan_to_num(measures.icers(cost - cost[0], effect - effect[0])).tolist()
    typical = np.ptp(choice.cost) / (np.ptp(choice.effect) or 1)
    # One significant figure, as an exact ICER on the axis could give a withheld count away.
    top = 2 * max(stated, default=0) or float(f"{2 * (max(ratios) or typical or 1):.0e}")
    # Rounded, so that a point meant to be a threshold does not fall just beside it.
    points = [float(f"{point:.6g}") for point in np.linspace(0, top, _CURVE_POINTS)]
    return np.unique([*points, *stated])


def _add_quadrants(results: Results, choice: Choice) -> None:
    dearer, better = (
        measures.difference(each[1:], each[0]) > 0 for each in (choice.cost, choice.effect)
    )
    for name, inside in (
        ("costlier_more_effective", dearer & better),
        ("costlier_less_effective", dearer & ~better),
        ("cheaper_more_effective", ~dearer & better),
        ("cheaper_less_effective", ~dearer & ~better),
    ):
        shares, names = inside.mean(axis=1), choice.strategies[1:]
        results.estimate(f"share_{name}", shares, unit="proportion", scenario=names)


def _add_acceptability(
    results: Results,
    writer: ChoiceWriter,
    contest: Choice,
    thresholds: Array,
    population: Population | None,
) -> None:
    names, money = contest.strategies, writer.money
    points = [measures.acceptability(contest.cost, contest.effect, each) for each in thresholds]
    shown = list(enumerate(names))[0 if contest.rivals else 1 :]
    for own, name in shown:
        here = results.within(scenario=name)
        here.curve("ceac", thresholds, [each.ceac[own] for each in points], unit="proportion")
        losses = [each.expected_loss[own] for each in points]
        here.curve("expected_loss", thresholds, losses, unit=money)
    if contest.rivals:
        best, shares = [names[p.best] for p in points], [p.ceac[p.best] for p in points]
        results.curve("ceaf", thresholds, shares, unit="proportion", scenario=best)
    results.curve("evpi", thresholds, [each.evpi for each in points], unit=money)
    if not writer.thresholds:
        return
    point = points[np.searchsorted(thresholds, writer.thresholds[0])]
    for own, name in shown:
        here = results.within(scenario=name)
        here.estimate("probability_cost_effective", point.ceac[own], unit="proportion")
        here.estimate("expected_loss", point.expected_loss[own], unit=money)
    results.estimate("evpi", point.evpi, unit=money)
    if population:
        cohorts = population.per_year / (1 + population.discount) ** np.arange(population.years)
        results.estimate("population_evpi", point.evpi * cohorts.sum(), unit=money)


def _add_evppi(
    results: Results,
    benefit: Array,
    samples: Mapping[str, Array],
    learned: Mapping[str, Sequence[str]],
    money: str,
) -> None:
    for name, members in learned.items():
        if benefit.shape[1] < FEWEST_FOR_EVPPI * len(members):
            results.note(
                "EVPPI is left out with under {fewest} draws per parameter.",
                code="decision.too_few_draws_for_evppi",
                fewest=FEWEST_FOR_EVPPI,
            )
            continue
        value = measures.evppi(benefit, [samples[member] for member in members])
        results.estimate("evppi", value, unit=money, variant=f"learn:{name}")
