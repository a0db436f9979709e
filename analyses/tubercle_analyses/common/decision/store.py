"""Storing costs, effects and their comparisons. docs/analyses/decision-models.md lists them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tubercle.plugin import Results, spelt
from tubercle_analyses.common.decision import measures
from tubercle_analyses.common.decision.functions import Array
from tubercle_analyses.common.decision.measures import difference
from tubercle_analyses.common.decision.parameters import Parameters
from tubercle_analyses.common.decision.simulate import Choice

_MOST_NAMED = 7


@dataclass(frozen=True)
class ChoiceWriter:
    """Stores the results of a choice between strategies, in its own units."""

    results: Results
    thresholds: Sequence[float]
    money: str
    effect_unit: str
    caveat: str | None = None

    @property
    def ratio_unit(self) -> str:
        first, space, rest = self.effect_unit.partition(" ")
        if rest.endswith("years"):
            return f"{self.money} per {self.effect_unit.removesuffix('s')}"
        return f"{self.money} per {first.removesuffix('s')}{space}{rest}"

    def add_base(self, choice: Choice, psa: Choice | None) -> None:
        """Add the base case, with intervals from the draws."""
        results = self.results.within(**choice.dimensions)
        # These let a report draw the choice without knowing the analysis.
        order = np.arange(len(choice.outcomes))
        kind = "rivals" if choice.rivals else "pairwise"
        results.estimate("strategy", order, label=kind, scenario=choice.strategies)
        if self.thresholds:
            results.estimate("threshold", self.thresholds[0], unit=self.ratio_unit)
        self.add_totals(choice, choice.cost[:, 0], choice.effect[:, 0], "base", psa)

    def add_variants(self, choices: Sequence[Choice], variants: Sequence[str]) -> None:
        for choice in choices:
            for column, variant in enumerate(variants):
                self.add_totals(choice, choice.cost[:, column], choice.effect[:, column], variant)

    def add_totals(
        self, choice: Choice, cost: Array, effect: Array, variant: str, psa: Choice | None = None
    ) -> None:
        """Add one cost and one effect for each strategy, and what follows from them."""
        results = self.results.within(variant=variant, **choice.dimensions)
        names = choice.strategies
        totals, drawn = self._totals(cost, effect), psa and self._totals(psa.cost, psa.effect)
        for measure, values in totals.items():
            first = int(measure.startswith("incremental"))
            results.estimate(
                measure,
                values[first:],
                unit=self.effect_unit if measure.endswith("effect") else self.money,
                label=self._label(f"against {names[0]}" if first else None),
                scenario=names[first:],
                **(_spread(drawn[measure][first:]) if drawn else {}),
            )

        def add_icer(measure: str, own: int, other: int, icer: float | None, label: str) -> None:
            interval = None
            if psa and icer is not None:
                extras = (difference(each[own], each[other]) for each in (psa.cost, psa.effect))
                if not (interval := measures.icer_interval(*extras)):
                    results.note(
                        "An ICER has no interval where its draws lie in several quadrants of the "
                        "plane. Read its uncertainty from net benefit and acceptability.",
                        code="decision.icer_without_interval",
                    )
            ci, text = interval or (None, None), self._label(label)
            unit = self.ratio_unit
            results.estimate(measure, icer, ci=ci, unit=unit, label=text, scenario=names[own])

        for own in range(1, len(names)):
            extras = totals["incremental_cost"][own], totals["incremental_effect"][own]
            measure = "pairwise_icer" if choice.rivals else "icer"
            ratio, verdict = measures.pairwise(*extras, names[0])
            add_icer(measure, own, 0, ratio, verdict if extras[1] else choice.no_gain or verdict)
        standings = measures.frontier(cost, effect) if choice.rivals else []
        for own, standing in enumerate(standings):
            add_icer("icer", own, standing.comparator or 0, standing.icer, standing.label(names))

    def add_grids(self, choices: Sequence[Choice], axes: Mapping[str, Array]) -> None:
        x, y = axes.values()
        for choice in choices:
            results = self.results.within(variant=":".join(axes), **choice.dimensions)
            totals = self._totals(choice.cost, choice.effect)
            ratios = measures.icers(totals["incremental_cost"], totals["incremental_effect"])
            for own, name in list(enumerate(choice.strategies))[1:]:
                here = results.within(scenario=name)
                here.curve("two_way_icer", x, ratios[own], y=y, unit=self.ratio_unit)
                if self.thresholds:
                    gain = totals["incremental_net_benefit"][own]
                    here.curve("two_way_net_benefit", x, gain, y=y, unit=self.money)

    def _totals(self, cost: Array, effect: Array) -> dict[str, Array]:
        totals = {"cost": cost, "effect": effect}
        if self.thresholds:
            totals["net_benefit"] = self.thresholds[0] * effect - cost
        return totals | {f"incremental_{k}": difference(v, v[0]) for k, v in totals.items()}

    def _label(self, text: str | None) -> str | None:
        return "; ".join(filter(None, [text, self.caveat])) or None


def _spread(draws: Array) -> dict[str, Any]:
    return {"se": draws.std(axis=1), "ci": np.percentile(draws, [2.5, 97.5], axis=1)}


def add_parameters(results: Results, parameters: Parameters) -> None:
    for name, setting in parameters.settings.items():
        here = results.within(model=name)
        value = parameters.value(name) if name in parameters.base else None
        unit = parameters.units.get(name)
        sd = parameters.sd(name) if name in parameters.distributions else None
        here.estimate("parameter", value, se=sd, unit=unit, label=setting.description)
        if name in parameters.ranges:
            here.estimate(["parameter_low", "parameter_high"], np.array(parameters.ranges[name]))
        if name in parameters.distributions:
            text = parameters.distributions[name].text
            here.estimate("parameter_distribution", None, label=text)
        if isinstance(setting.value, str):
            here.estimate("parameter_formula", None, label=setting.value)
        if origin := ": ".join(
            filter(None, ["assumed" if setting.assumed else "", setting.source])
        ):
            here.estimate("parameter_origin", None, label=origin)


def name_assumed(results: Results, parameters: Parameters, minor: Collection[str]) -> None:
    """List the assumed inputs, as a caveat unless all of them are `minor`."""
    assumed = {name: each for name, each in parameters.settings.items() if each.assumed}
    titles = [each.description or spelt(name) for name, each in assumed.items()]
    caveat = any(name not in minor for name in assumed)
    if len(titles) > _MOST_NAMED:
        results.assume(
            "Many inputs are assumed, not observed, among them: {inputs}. The report's table of "
            "inputs marks them all.",
            code="decision.many_assumed",
            caveat=caveat,
            inputs="; ".join(titles[:3]),
        )
    elif titles:
        results.assume(
            "These inputs are assumed, not observed: {inputs}.",
            code="decision.assumed",
            caveat=caveat,
            inputs="; ".join(titles),
        )
