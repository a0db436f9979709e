"""How often the 95% intervals of `acf` hold the truth, in campaigns whose effect is known.

    python benchmarks/acf_coverage.py [series|panels [DRAWS]]

It is seeded, and prints the tables of docs/analyses/acf-methods.md. Every draw is fitted by the
product's own code. It takes about ten minutes of one core.
"""

import sys
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np
from acf_panels import noise, panel, periods, wander

from tubercle_analyses.acf.designs.staggered import Staggered
from tubercle_analyses.acf.designs.synthetic import Synthetic
from tubercle_analyses.acf.designs.time_series import TimeSeries
from tubercle_analyses.acf.effects import rate_weights
from tubercle_analyses.acf.estimate import Estimate
from tubercle_analyses.acf.spec import AcfSpec
from tubercle_analyses.common.errors import CannotFit

RATIO, RATIO_AFTER = 1.3, 0.8
Outcomes = Iterator[tuple[str, bool]]  # the name of an interval, and whether it held the truth


class Series(NamedTuple):
    before: int
    during: int
    after: int  # used only where a second phase is simulated
    per_year: int
    mean: float

    def __str__(self) -> str:
        kind = periods(1, self.per_year)[0].kind
        return f"{self.before} + {self.during} {kind}s; {self.mean:,}"


SERIES = (
    Series(9, 14, 8, 4, 100),
    Series(20, 12, 8, 4, 100),
    Series(36, 24, 24, 12, 40),
    Series(12, 12, 8, 4, 5),
    Series(7, 1, 6, 1, 1500),
)
# The dispersion, and the correlation of the excess from one period to the next.
NOISES = {"Poisson": (1, 0), "Dispersion 3": (3, 0), "Also correlated, 0.5": (3, 0.5)}
HARSH = {"Dispersion 10, correlated 0.8": (10, 0.8)}


def spec(**keys: object) -> AcfSpec:
    return AcfSpec.model_validate({"intervention": "0", "start": "2001"} | keys)


def holds(estimate: Estimate, truth: float) -> bool:
    low, high = estimate.ci
    return low <= truth <= high


def campaigns(
    rng: np.random.Generator,
    series: Series,
    scatter: tuple[float, float],
    with_control: bool,
    draws: int,
    **keys: object,
) -> Outcomes:
    """A falling trend, a campaign in the first area, and a shift of 10% if two areas share it."""
    settings = spec(**keys)
    end = series.before + series.during
    when = periods(end + (series.after if settings.after else 0), series.per_year)
    t, each = np.arange(len(when)), 4 if settings.place_effects else 1
    during, after = (series.before <= t) & (t < end), t >= end
    started = np.arange(2 * each) < each

    # An area's places differ in size, in growth and in rate, so that its mix drifts.
    spread = np.tile(np.linspace(-1, 1, each) if each > 1 else [0], 2)[:, None]
    people = 1e5 * np.exp(0.5 * spread + (0.02 + 0.03 * spread) * t / series.per_year)
    usual = people * np.exp(0.6 * spread - 0.05 * t / series.per_year)
    usual *= np.where(with_control & (t >= series.before), 1.1, 1)
    usual *= series.mean / usual[started].sum(axis=0).mean()
    means = usual * np.where(started[:, None], RATIO**during * RATIO_AFTER**after, 1)
    added = (means - usual)[started].sum(axis=0)

    # Half of the excess variance is the whole area's, and half is each place's own.
    dispersion, correlation = scatter
    shared = wander(rng, (draws, 2, len(t)), correlation).repeat(each, axis=1)
    own = wander(rng, (draws, 2 * each, len(t)), correlation) * np.sqrt(each)
    standard = (shared + own) / np.sqrt(1 + each)
    factors = noise(standard, 1 + (dispersion - 1) * (1 + each) / 2, series.mean)

    starts = np.where(started, series.before, np.inf)
    for cases in rng.poisson(means * factors):
        counts = panel(cases, people, starts, when, end - 1)
        try:
            model = TimeSeries(counts, settings, with_control).model
        except CannotFit:
            yield "refused", True
            continue
        weights, phases = model.series["population"].to_numpy(), model.phases
        if settings.after:
            yield "after", holds(model.effect(weights, phases["_after"]), added[after].sum())
            yield "net", holds(model.effect(weights, phases[""] | phases["_after"]), added.sum())
        else:
            yield "cases", holds(model.effect(weights), added.sum())
            increase = model.log_ratio(rate_weights(model, counts, phases[""]))
            yield "increase", holds(increase, np.log(RATIO))


def percentages(outcomes: Outcomes) -> dict[str, float]:
    found = defaultdict(list)
    for name, held in outcomes:
        found[name].append(held)
    refused = len(found.pop("refused", []))
    return {name: 100 * np.mean(held) for name, held in found.items()} | {"refused": refused}


def series_tables(draws: int) -> None:
    def grid(number: int, noises: dict, draws: int, **keys: object) -> list[dict[str, float]]:
        cells = enumerate(product(SERIES, noises.values(), (False, True)))
        return [
            percentages(campaigns(np.random.default_rng([number, n]), *cell, draws, **keys))
            for n, cell in cells
        ]

    default = grid(1, NOISES, draws)
    print("| Periods before + during; mean count |", " | ".join(NOISES), "|\n|---|---|---|---|")
    covered = np.reshape([each["cases"] for each in default], (len(SERIES), len(NOISES), 2))
    for series, row in zip(SERIES, covered, strict=True):
        print(f"| {series} |", " | ".join(f"{one:.1f} / {two:.1f}" for one, two in row), "|")

    print("\n| Interval | Lowest | Mean | Highest | Refused |\n|---|---|---|---|---|")

    def summarise(title: str, cells: list[dict[str, float]], name: str) -> None:
        each, refused = [cell[name] for cell in cells], sum(cell["refused"] for cell in cells)
        figures = f"{min(each):.1f} | {np.mean(each):.1f} | {max(each):.1f} | {refused}"
        print(f"| {title} | {figures} |", flush=True)

    summarise("`additional_cases`", default, "cases")
    summarise("`relative_increase`", default, "increase")
    phases = grid(2, NOISES, draws // 4, after="latest")
    summarise("`additional_cases_after`", phases, "after")
    summarise("`additional_cases_net`", phases, "net")
    summarise("With `place_effects`", grid(3, NOISES, draws // 4, place_effects=True), "cases")
    summarise(f"With {next(iter(HARSH)).lower()}", grid(4, HARSH, draws // 4), "cases")
    noisy = dict(list(NOISES.items())[1:])
    for keys in ({"variance": "poisson"}, {"variance": "newey_west", "lag": 2}):
        cells = grid(5, noisy, draws // 8, **keys)
        summarise(f"`{keys['variance']}`, on overdispersed counts", cells, "cases")


class Places(NamedTuple):
    """Quarterly counts, with a season and shocks that all places share."""

    title: str
    started: int = 3
    others: int = 10
    mean: float = 100
    size: float = 1  # of the started places, against the others
    sd: float = 0.1  # of each place's own log rate
    correlation: float = 0.5
    noisier: float = 1  # the started places' `sd`, against the others'
    drift: float = 0  # the sd of each place's own trend, per year
    apart: float = 0  # a trend of the started places alone, per year


PLACES = (
    Places("3 started, 10 others"),
    Places("1 started, 5 others", 1, 5),
    Places("1 started, 40 others", 1, 40),
    Places("20 started, 5 others", 20, 5),
    Places("20 started, 30 others", 20, 30),
    Places("Poisson counts", sd=0),
    Places("Mean count 8", mean=8),
    Places("Correlation 0.9", correlation=0.9),
    Places("Every place has its own trend, sd 3% a year", drift=0.03),
    Places("Started places a tenth the size", size=0.1),
    Places("Started places ten times the size", size=10),
    Places("Started places twice as unsteady", noisier=2),
    Places("Started places gain 3% a year anyway", apart=0.03),
)


def rollouts(rng: np.random.Generator, places: Places, draws: int) -> Outcomes:
    """Six years. Staggered starts fall in the fourth and fifth, and a shared start at the fifth."""
    when, t, settings = periods(24, 4), np.arange(24), spec()
    count = places.started + places.others
    started = (np.arange(count) < places.started)[:, None]
    for own in wander(rng, (draws, count, len(t)), places.correlation):
        sizes = rng.lognormal(-0.125, 0.5, (count, 1)) * np.where(started, places.size, 1)
        people = 1e5 * sizes * np.exp(0.005 * t)
        shared = 0.08 * np.sin(np.pi * t / 2) + rng.normal(0, 0.05, len(t))
        trends = rng.normal(0, places.drift, (count, 1)) + places.apart * started
        sd = places.sd * np.where(started, places.noisier, 1)
        usual = places.mean * sizes * np.exp(shared + trends * (t - 12) / 4 + sd * own)
        usual *= rng.lognormal(-0.045, 0.3, (count, 1))
        for design, first in ((Staggered, rng.integers(12, 20, count)), (Synthetic, 16)):
            starts = np.where(started[:, 0], first, np.inf)
            cases = rng.poisson(usual * RATIO ** (t >= starts[:, None]))
            try:
                fitted = design(panel(cases, people, starts, when), settings)
            except CannotFit:
                yield "refused", True
                continue
            yield design.__name__, holds(fitted.comparison.log_ratio, np.log(RATIO))
            if isinstance(fitted, Staggered):
                for x, point in fitted.event_curve().items():
                    if x >= 0 and point.observed:
                        yield "curve", holds(point.log_ratio, np.log(RATIO))
                with suppress(CannotFit):
                    yield "warned", fitted.earlier_trend().excludes_zero


def panel_table(draws: int) -> None:
    print("| Places | Staggered | Event curve | Earlier trends fail | Synthetic | Refused |")
    print("|---|---|---|---|---|---|")
    for number, places in enumerate(PLACES):
        found = percentages(rollouts(np.random.default_rng([6, number]), places, draws))
        cells = (f"{found[name]:.1f}" for name in ("Staggered", "curve", "warned", "Synthetic"))
        print(f"| {places.title} |", " | ".join(cells), f"| {found['refused']} |", flush=True)


if __name__ == "__main__":
    for name, table, usual in (("series", series_tables, 4000), ("panels", panel_table, 1000)):
        if sys.argv[1:2] in ([], [name]):
            table(int(sys.argv[2]) if sys.argv[2:] else usual)
            print()
