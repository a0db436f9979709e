"""The plan's report."""

from collections.abc import Iterator
from functools import partial

from tubercle.plugin import Area, Atlas, Block, Figure, Report, Run, colours, paragraph, pick, spelt
from tubercle_analyses.common.decision.report import parameter_table
from tubercle_analyses.plan import figures, tables
from tubercle_analyses.plan.answer import answer, chosen
from tubercle_analyses.plan.fit_results import DISTRICT, NATION, TITLES
from tubercle_analyses.plan.spec import DETECTION, NO_PACKAGE

_RIBBONS = "Lines are means over the draws, and ribbons their 95% intervals."
_MOST_DRAWN = 30


def report(run: Run) -> Report:
    objective = spelt(run.settings.objective)
    blocks: list[Block] = [
        *_map(run),
        tables.districts(run),
        tables.plans(run),
        tables.costs(run),
        Figure(
            "With another budget",
            f"The {objective} averted by the best plan, from a quarter of the budget to twice it.",
            partial(figures.draw_frontier, run=run),
            _RIBBONS,
        ),
        Figure(
            "What each package would cost and avert",
            f"Spending against {objective} averted, for each package in each district.",
            partial(figures.draw_value, run=run),
            "Each mark is a package in one district. The filled ones are chosen.",
        ),
        Figure(
            "Projected TB",
            "New TB cases among adults in each year, with the plan and without it.",
            partial(figures.draw_cases, run=run),
            f"All districts together, funded or not. {_RIBBONS}",
        ),
        *_fits(run),
        tables.errors(run),
        tables.packages(run),
        parameter_table(run),
        tables.parameters(run),
    ]
    lead = pick(run.estimates, "cases_averted", place=None, scenario=None)
    return Report(answer(run), _methods(run), blocks, "What the budget should buy", lead)


def _map(run: Run) -> Iterator[Figure]:
    looks = {
        spelt(name): {"fill": colours.colour(n)} for n, name in enumerate(run.settings.packages)
    }
    looks[NO_PACKAGE] = {"fill": colours.WHITE}
    areas = [Area(place, place, kind=spelt(package)) for place, package in chosen(run).items()]
    if drawn := Atlas(run.store).kinds("The package for each district", areas, looks):
        yield drawn


def _fits(run: Run) -> Iterator[Figure]:
    names = [name for name in TITLES if len(pick(run.estimates, name, model=NATION))]
    yield Figure(
        "The national fit",
        "The model beside the nation's notifications, surveys and estimates.",
        partial(figures.draw_national_fit, run=run, names=names),
        f"{_RIBBONS} A panel with no target rests on the model alone.",
        0.6 + 1.4 * len(names),
    )
    if chosen(run, DETECTION).empty:
        return
    errors = pick(run.estimates, "fit_error", model=DISTRICT, subgroup="notified")
    worst = sorted(errors.sort_values("value", ascending=False)["place"][:_MOST_DRAWN])
    last = str(run.settings.start - 1)
    rates = pick(run.estimates, "prevalence", model=DISTRICT, period=last)
    highest = list(rates.sort_values("value", ascending=False)["place"][:_MOST_DRAWN])
    are_these = f"These are the {_MOST_DRAWN}"
    is_cut = len(errors) > _MOST_DRAWN
    yield Figure(
        "The fit to each district's notifications",
        "The model beside the notifications of each district.",
        partial(figures.draw_district_fits, run=run, places=worst),
        paragraph(_RIBBONS, f"{are_these} that fit worst." if is_cut else ""),
        0.7 + 1.3 * -(-len(worst) // figures.COLUMNS),
    )
    yield Figure(
        "More TB, or better detection?",
        "Each district's prevalence, under both readings of its notifications.",
        partial(figures.draw_readings, run=run, places=highest),
        paragraph(
            "Both readings fit the notifications. Only a district's own survey could decide "
            "between them. Lines are 95% intervals.",
            f"{are_these} highest." if is_cut else "",
        ),
        1.4 + 0.3 * len(highest),
    )


def _methods(run: Run) -> str:
    spec = run.settings
    local = (
        f"Each of {len(spec.districts)} districts then had its own force of infection and rate of "
        "detection fitted, with lognormal priors about the nation's whose SDs were "
        f"{spec.foi_spread:g} and {spec.detect_spread:g}; a second analysis swapped the two."
    )
    return paragraph(
        "We modelled TB among adults with a deterministic transmission model of 32 states, with "
        "asymptomatic disease, population growth and, where there were data, HIV and ART.",
        "It was fitted to national notifications and any estimates of burden by randomised "
        f"maximum likelihood, in {spec.draws} draws.",
        "" if chosen(run, DETECTION).empty else local,
        f"Each package was funded for {spec.years} years from {spec.start} and followed for "
        f"{spec.horizon}. DALYs and net costs were discounted at {100 * spec.discount:g}% a year.",
        "By mixed-integer programming we chose at most one package for each district, to avert "
        f"the most {spelt(spec.objective)} on average while the dearest "
        f"{100 * spec.overspend_risk:g}% of draws were on average within the budget.",
        "We report means, with the 2.5th and 97.5th percentiles of the draws.",
    )
