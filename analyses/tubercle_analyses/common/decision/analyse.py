"""From a model and its parameters to every result: the base case and each sensitivity analysis."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tubercle.plugin import Context, Results, TubercleError, suggest
from tubercle_analyses.common.decision import links, uncertainty
from tubercle_analyses.common.decision.functions import Array
from tubercle_analyses.common.decision.parameters import Parameters
from tubercle_analyses.common.decision.simulate import CHUNK, Batch, Choice, Model, simulate
from tubercle_analyses.common.decision.spec import DecisionSpec, Sensitivity
from tubercle_analyses.common.decision.store import ChoiceWriter, add_parameters, name_assumed

MOST_STORED = 5_000_000
MOST_SAMPLED = 50_000_000


@dataclass(frozen=True)
class Evaluation:
    """What `analyse` computed, for an analysis that stores more of its own."""

    writer: ChoiceWriter
    base: Sequence[Choice]
    psa: Sequence[Choice]  # empty if nothing was drawn
    samples: Mapping[str, Array]


def analyse(
    model: Model,
    parameters: Parameters,
    spec: DecisionSpec,
    context: Context,
    results: Results,
    *,
    effect_unit: str,
    caveat: str | None = None,
    minor: Collection[str] = (),
    chunk: int = CHUNK,
) -> Evaluation:
    """Run everything that the spec asks for, and add it to the results.

    `caveat` joins the label of each cost, effect and ICER. `minor` names the inputs that may be
    assumed without a caveat of their own. `store` lists the measures.
    """
    settings, formulas = spec.sensitivity, parameters.formulas
    writer = ChoiceWriter(
        results, spec.thresholds, spec.money(parameters.settings), effect_unit, caveat
    )
    _check_groups(settings, parameters)
    [base] = simulate(model, [Batch("the base case", formulas, {})], Context())
    draws = settings.draws if parameters.distributions else 0
    _check_size(base, parameters, settings, draws)
    learned = _chosen("evppi", settings, parameters.distributions, "distribution") if draws else {}
    samples = parameters.sample(context, draws, settings.correlations) if draws else {}

    scenarios = {
        name: Batch(f'the scenario "{name}"', formulas.redefined(each, f'Scenario "{name}"'), {})
        for name, each in settings.scenarios.items()
    }
    one_way = dict(_one_way(parameters, _chosen("one_way", settings, parameters.ranges, "range")))
    two_way = [
        Batch("the two-way analysis", formulas, two_way_grid(parameters, pair, settings.grid))
        for pair in dict.fromkeys(settings.two_way)
    ]
    drawn = [Batch("the probabilistic analysis", formulas, samples, True)] if draws else []
    batches = [*drawn, *scenarios.values(), *one_way.values(), *two_way]
    with links.explaining_harm(parameters.signed):
        outcomes = iter(simulate(model, batches, context, chunk))

    add_parameters(results, parameters)
    name_assumed(results, parameters, minor)
    psa = next(outcomes) if draws else []
    for position, choice in enumerate(base):
        writer.add_base(choice, psa[position] if psa else None)
    for choice in psa:
        uncertainty.add_psa(writer, choice, samples, learned, settings.population)
    for name in scenarios:
        writer.add_variants(choices := next(outcomes), [name])
        if all(map(_same_totals, choices, base)):
            results.note(
                'The scenario "{name}" changes no cost or effect.',
                code="decision.idle_scenario",
                name=name,
            )
    for names in one_way:
        variants = [f"{end}:{name}" for name in names for end in ("low", "high")]
        writer.add_variants(next(outcomes), variants)
    for batch in two_way:
        writer.add_grids(next(outcomes), batch.given)
    for name in samples if settings.store_parameter_draws else ():
        results.draws("parameter", samples[name], model=name)
    return Evaluation(writer, base, psa, samples)


def _same_totals(first: Choice, second: Choice) -> bool:
    return np.array_equal([first.cost, first.effect], [second.cost, second.effect])


def _check_groups(settings: Sensitivity, parameters: Parameters) -> None:
    for group, members in settings.groups.items():
        if group in parameters.settings:
            raise TubercleError(
                'The group "{group}" has the name of a parameter. Rename it.',
                code="decision.group_named_as_parameter",
                group=group,
            )
        for name in (name for name in members if name not in parameters.settings):
            raise TubercleError(
                'The group "{group}" has "{name}", an unknown parameter. {hint}',
                code="decision.unknown_group_member",
                group=group,
                name=name,
                hint=suggest(name, parameters.settings),
            )


def _check_size(
    base: Sequence[Choice], parameters: Parameters, settings: Sensitivity, draws: int
) -> None:
    totals = 2 * sum(len(choice.outcomes) for choice in base)
    drawn = len(parameters.distributions)
    stored = draws * (totals + drawn * settings.store_parameter_draws)
    stored += totals * len(settings.two_way) * settings.grid**2
    if stored > MOST_STORED or draws * drawn > MOST_SAMPLED:
        raise TubercleError(
            "The model is too large to run: it would draw {drawn:,} numbers (at most "
            "{most_drawn:,}) and store {stored:,} (at most {most_stored:,}). Lower "
            "sensitivity.draws or sensitivity.grid.",
            code="decision.too_many_draws",
            drawn=draws * drawn,
            most_drawn=MOST_SAMPLED,
            stored=stored,
            most_stored=MOST_STORED,
        )


def _chosen(
    key: str, settings: Sensitivity, able: Collection[str], need: str
) -> dict[str, list[str]]:
    """The parameters and groups that a setting picks, each with its members."""
    wanted: bool | list[str] = getattr(settings, key)
    known = {name: [name] for name in able}
    known |= {name: each for name, each in settings.groups.items() if set(each) <= set(able)}
    if isinstance(wanted, bool):
        grouped = {name for group in settings.groups for name in known.get(group, ())}
        return {name: each for name, each in known.items() if wanted and name not in grouped}
    for name in (name for name in wanted if name not in known):
        raise TubercleError(
            'sensitivity.{key} has "{name}", which is not a parameter with a {need}, or a group '
            "of them. {hint}",
            code="decision.unknown_choice",
            key=key,
            name=name,
            need=need,
            hint=suggest(name, known),
        )
    return {name: known[name] for name in wanted}


def _one_way(
    parameters: Parameters, bars: Mapping[str, Sequence[str]]
) -> Iterator[tuple[tuple[str, ...], Batch]]:
    """Batches with a low and a high column for each of some bars of the tornado."""

    def is_number(name: str) -> bool:
        formula = parameters.formulas.definitions[name]
        return not (formula.names or formula.calls)

    # A formula must go on following its inputs while they vary, so it cannot share their batch.
    shared = tuple(bar for bar, members in bars.items() if all(map(is_number, members)))
    for together in filter(None, [shared, *((bar,) for bar in bars if bar not in shared)]):
        given: dict[str, Array] = {}
        for position, bar in enumerate(together):
            for name in bars[bar]:
                ends = given.setdefault(name, np.full(2 * len(together), parameters.value(name)))
                ends[2 * position : 2 * position + 2] = parameters.ranges[name]
        yield together, Batch("the one-way analysis", parameters.formulas, given)


def two_way_grid(parameters: Parameters, pair: tuple[str, str], points: int) -> dict[str, Array]:
    if len(set(pair) & parameters.ranges.keys()) < 2:
        raise TubercleError(
            "sensitivity.two_way has {pair:and}, but needs two parameters with a range. Those "
            "with one: {ranged:20}.",
            code="decision.two_way_needs_ranges",
            pair=pair,
            ranged=list(parameters.ranges) or ["none"],
        )
    axes = np.meshgrid(*(np.linspace(*parameters.ranges[name], points) for name in pair))
    return {name: axis.ravel() for name, axis in zip(pair, axes, strict=True)}
