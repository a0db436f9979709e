"""What each way of screening would find, miss and cost.

Every array has the base case first, and then each draw.
"""

from collections.abc import Mapping

import numpy as np

from tubercle.plugin import Context, Derived, Results, Snapshot, spelt
from tubercle_analyses.common.decision import measures
from tubercle_analyses.common.decision.parameters import Parameters
from tubercle_analyses.common.decision.spec import DecisionSpec, Parameter
from tubercle_analyses.common.decision.store import add_parameters, name_assumed
from tubercle_analyses.common.decision.values import Values, require
from tubercle_analyses.common.shares import Array, ratio
from tubercle_analyses.screening.ratios import PER
from tubercle_analyses.screening.spec import (
    NO_SCREENING,
    USUAL_SOURCE,
    USUAL_TESTS,
    Algorithm,
    ScreeningSpec,
    ScreeningTest,
)

_ACCURACIES = ("sensitivity", "specificity")
_EQUAL_EFFECTS = 1e-9


def follow(algorithm: Algorithm, chances: Mapping[str, Array]) -> tuple[Array, dict[str, Array]]:
    """The chance of a diagnosis and of taking each test, given that of each being positive."""
    everyone = np.ones_like(chances[algorithm.tests[0]])
    all_positive, all_negative, taken = everyone, everyone, {}
    for name in algorithm.screen:
        takers = {"series": all_positive, "parallel": everyone, "series_negative": all_negative}
        taken[name] = takers[algorithm.combine]
        all_positive, all_negative = (
            all_positive * chances[name],
            all_negative * (1 - chances[name]),
        )
    needs_all = algorithm.combine == "series" or not algorithm.screen
    passed = all_positive if needs_all else 1 - all_negative
    if algorithm.confirm is None:
        return passed, taken
    return passed * chances[algorithm.confirm], taken | {algorithm.confirm: passed}


def add(results: Results, snapshot: Snapshot, spec: ScreeningSpec, context: Context) -> None:
    parameters = Parameters.resolve(_inputs(spec), snapshot, results)
    add_parameters(results, parameters)
    name_assumed(results, parameters, ())
    inputs, tests = _drawn(parameters, spec, context), spec.tests_used
    money = DecisionSpec(currency=spec.currency).money(parameters.settings)
    unpriced = [name for name in tests if f"tests.{name}.cost" not in inputs]
    ill = spec.people * inputs["prevalence"] / PER
    well = spec.people - ill

    costs, effects, doubtful = [np.zeros_like(ill)], [np.zeros_like(ill)], []
    for name, algorithm in spec.algorithms.items():
        here = results.within(scenario=name)
        caught, of_ill = follow(algorithm, {t: inputs[f"tests.{t}.sensitivity"] for t in tests})
        wrong, of_well = follow(algorithm, {t: 1 - inputs[f"tests.{t}.specificity"] for t in tests})
        true, false = ill * caught, well * wrong
        _store(here, "true_positives", true, "cases")
        _store(here, "false_positives", false, "diagnoses")
        _store(here, "missed_cases", ill - true, "cases")
        _store(here, "case_detection", 100 * caught, "%")
        _store(here, "ppv", 100 * ratio(true, true + false), "%")
        _store(here, "number_needed_to_screen", ratio(ill + well, true), "screened per case")
        _store(here, "specificity", 100 * (1 - wrong), "%")
        doubtful += [spelt(name)] if false[0] > true[0] else []
        used = {test: ill * of_ill[test] + well * of_well[test] for test in algorithm.tests}
        for test, count in used.items():
            _store(here.within(subgroup=test), "tests_used", count, "tests")
        if not unpriced:
            testing = sum(count * inputs[f"tests.{test}.cost"] for test, count in used.items())
            cost = testing + inputs["treatment_cost"] * (true + false)
            _store(here, "cost_per_screened", testing / (ill + well), f"{money} per person")
            _store(here, "cost", cost, money)
            _store(here, "cost_per_case", ratio(cost, true), f"{money} per case")
            costs.append(cost)
            effects.append(true)
    if not unpriced:
        names = [NO_SCREENING, *spec.algorithms]
        _add_frontier(results, names, np.array(costs), np.array(effects), f"{money} per case")
    _add_notes(results, float(inputs["prevalence"][0]), doubtful, unpriced)


def _inputs(spec: ScreeningSpec) -> dict[str, Parameter]:
    """Each is named by its key in the spec, so that a refusal names that key."""
    assert spec.prevalence
    inputs = {"prevalence": spec.prevalence, "treatment_cost": spec.treatment_cost}
    titles = {"prevalence": "prevalence per 100,000", "treatment_cost": "cost of treatment"}
    for name in spec.tests_used:
        usual = {
            key: Parameter(
                value=value,
                range=(low, high),
                distribution="beta",
                assumed=True,
                source=USUAL_SOURCE,
            )
            for key, (value, low, high) in zip(_ACCURACIES, USUAL_TESTS.get(name, ()), strict=False)
        }
        for key, own in spec.tests.get(name, ScreeningTest()):
            if given := own or usual.get(key):
                inputs[f"tests.{name}.{key}"] = given
                titles[f"tests.{name}.{key}"] = f"{key} of {spelt(name)}"
    return {
        key: each.model_copy(update={"description": each.description or titles[key]})
        for key, each in inputs.items()
    }


def _drawn(parameters: Parameters, spec: ScreeningSpec, context: Context) -> dict[str, Array]:
    draws = spec.draws if parameters.distributions else 0
    samples = parameters.sample(context, draws) if draws else {}
    drawn, inputs = Values(parameters.formulas, samples, draws), {}
    for name, setting in parameters.settings.items():
        is_accuracy = name.endswith(_ACCURACIES)
        most = 1 if is_accuracy else PER if name == "prevalence" else np.inf
        values = np.append(parameters.base[name], drawn[name])
        if setting.estimate:
            # Another run stores a share as a percentage, and its interval may be lopsided.
            if parameters.units[name] == "%":
                values = values * (1 if is_accuracy else PER) / 100
            values[1:] = values[1:].clip(0, most)
        require(
            (values >= 0) & (values <= most),
            values,
            "{name} is {value}{where}, but must be {limits}.",
            code="screening.input_out_of_range",
            name=name,
            where=" in a draw of its distribution" if 0 <= values[0] <= most else "",
            limits=f"from 0 to {most:,g}" if np.isfinite(most) else "0 or more",
        )
        inputs[name] = values
    return inputs


def _store(results: Results, measure: str, values: Array, unit: str) -> None:
    is_drawn = np.isfinite(values).all() and not np.allclose(values, values[0], atol=0)
    limits = np.percentile(values[1:], [2.5, 97.5]) if is_drawn else (None, None)
    results.estimate(measure, values[0], ci=limits, unit=unit)


def _add_frontier(
    results: Results, names: list[str], cost: Array, effect: Array, unit: str
) -> None:
    # Algorithms that find the same people by different sums differ only by rounding.
    first_alike = np.isclose(effect[:, :1], effect[:, 0], rtol=_EQUAL_EFFECTS, atol=0).argmax(
        axis=1
    )
    for own, standing in enumerate(measures.frontier(cost[:, 0], effect[first_alike, 0])):
        limits = None
        if (other := standing.comparator) is not None and cost.shape[1] > 1:
            limits = measures.icer_interval(*(v[own, 1:] - v[other, 1:] for v in (cost, effect)))
        here, label = results.within(scenario=names[own]), standing.label(names)
        here.estimate("icer", standing.icer, ci=limits or (None, None), unit=unit, label=label)


def _add_notes(
    results: Results, prevalence: float, doubtful: list[str], unpriced: list[str]
) -> None:
    results.assume(
        "Tests are independent of each other, given whether someone has TB, and nobody drops out. "
        "Real tests overlap, so combining them gains less than is shown.",
        code="screening.independent_tests",
    )
    if prevalence < 1:
        results.warn(
            "The prevalence is {prevalence} per 100,000. If that is a proportion, multiply it by "
            "100,000.",
            code="screening.prevalence_as_proportion",
            prevalence=Derived(f"{prevalence:g}"),
        )
    if doubtful:
        results.warn(
            "Most people diagnosed would not have TB (a ppv under 50%) with: {algorithms:20}.",
            code="screening.low_ppv",
            algorithms=doubtful,
        )
    if unpriced:
        results.note(
            "Costs are not compared, as none is given for {tests:and}.",
            code="screening.unpriced_tests",
            tests=unpriced,
        )
