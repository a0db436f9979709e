"""The figures of the plan's report."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import MaxNLocator

from tubercle.plugin import Run, capitalised, heading, pick, spelt, style
from tubercle_analyses.plan.answer import chosen
from tubercle_analyses.plan.fit import PREVALENCE
from tubercle_analyses.plan.fit_results import DISTRICT, NATION, TITLES, UNITS
from tubercle_analyses.plan.spec import BASE, DETECTION, NO_PACKAGE

COLUMNS = 3


def draw_frontier(canvas: Canvas, run: Run) -> None:
    spec, axes = run.settings, canvas.subplots()
    best = pick(run.curves, "frontier_benefit")
    style.ribbon(axes, best, style.BLUE, marker="o", label="The best plan for each budget")
    axes.axvline(spec.budget, color=style.INK, linestyle=":", label="The budget")
    axes.set(xlabel=f"Budget ({spec.currency})", ylabel=f"{heading(spec.objective)} averted")
    axes.set(xlim=(0, None), ylim=(0, None))
    style.legend(canvas)


def draw_cases(canvas: Canvas, run: Run) -> None:
    axes = canvas.subplots()
    for scenario, colour, dashes, label in (
        (NO_PACKAGE, style.GREY, ":", "Today's care"),
        (None, style.BLUE, "-", "With the plan"),
    ):
        cases = pick(run.curves, "cases", scenario=scenario)
        style.ribbon(axes, cases, colour, linestyle=dashes, label=label)
    axes.set(ylabel="Adults who fall ill, each year", ylim=(0, None))
    style.years(axes.xaxis)
    style.legend(canvas)


def draw_value(canvas: Canvas, run: Run) -> None:
    """Each package in each district, by what it costs and averts."""
    spec, axes, plan = run.settings, canvas.subplots(), chosen(run)
    for position, name in enumerate(spec.packages):
        spent, averted = (
            pick(run.estimates, measure, scenario=name, place=list(plan.index)).set_index("place")
            for measure in ("spending", f"{spec.objective}_averted")
        )
        x, y, taken = spent["value"], averted["value"], plan[spent.index] == name
        colour, marker = style.colour(position), style.marker(position)
        axes.plot(x[~taken], y[~taken], marker, color=colour, markerfacecolor="none", markersize=6)
        axes.plot(x[taken], y[taken], marker, color=colour, markersize=6, label=spelt(name))
    axes.set(xlabel=f"Spending ({spec.currency})", ylabel=f"{heading(spec.objective)} averted")
    axes.set(xlim=(0, None), ylim=(0, None))
    style.legend(canvas)


def draw_readings(canvas: Canvas, run: Run, places: Sequence[str]) -> None:
    axes, last = canvas.subplots(), str(run.settings.start - 1)
    for variant, shift, colour, marker, label in (
        (BASE, -0.15, style.BLUE, "o", "As planned for"),
        (DETECTION, 0.15, style.ORANGE, "s", "If districts differ mainly in detection"),
    ):
        rates = pick(run.estimates, PREVALENCE, model=DISTRICT, variant=variant, period=last)
        rates, rows = rates.set_index("place").loc[list(places)], np.arange(len(places)) + shift
        axes.hlines(rows, rates["ci_low"], rates["ci_high"], colour, linewidth=1)
        axes.plot(rates["value"], rows, marker, color=colour, label=label)
    axes.set_yticks(range(len(places)), [style.label(place, 18, 1) for place in places])
    axes.set(xlim=(0, None), ylim=(len(places) - 0.4, -0.6))
    axes.set_xlabel(f"TB prevalence in {last}, per 100,000 adults")
    axes.grid(axis="y", visible=False)
    style.legend(canvas)


def draw_national_fit(canvas: Canvas, run: Run, names: Sequence[str]) -> None:
    for axes, name in zip(style.panels(canvas, len(names), sharex=True), names, strict=True):
        _fit(axes, run, name, model=NATION)
        unit = "adults a year" if name == "notified" else UNITS[name]
        axes.set_title(f"{capitalised(TITLES[name])} ({unit})")
    style.legend(canvas)


def draw_district_fits(canvas: Canvas, run: Run, places: Sequence[str]) -> None:
    panels = style.panels(canvas, len(places), COLUMNS, sharex=True)
    for axes, place in zip(panels, places, strict=True):
        _fit(axes, run, "notified", model=DISTRICT, place=place)
        axes.set_title(style.label(place, 16, 1))
        style.years(axes.xaxis, 2)
    canvas.supylabel("Adults notified a year")
    style.legend(canvas)


def _fit(axes: Axes, run: Run, name: str, **where: str) -> None:
    fitted, observed = (
        rows.assign(x=rows["period"].astype(int))
        for rows in (pick(run.estimates, each, **where) for each in (name, f"{name}_observed"))
    )
    style.ribbon(axes, fitted, style.BLUE, label="The model")
    axes.vlines(observed["x"], observed["ci_low"], observed["ci_high"], style.INK, linewidth=1)
    axes.plot(observed["x"], observed["value"], "o", color=style.INK, label="Its target")
    axes.set_ylim(0, 1.08 * axes.get_ylim()[1])
    axes.yaxis.set_major_locator(MaxNLocator(3))
    style.years(axes.xaxis)
