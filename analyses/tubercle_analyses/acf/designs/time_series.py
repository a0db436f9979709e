"""An interrupted time series: the earlier trend carried forward, with or without a control area.

`model.py` has the regression's terms, and `variance.py` its intervals.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from tubercle.plugin import Period, Results
from tubercle_analyses.acf import checks, effects
from tubercle_analyses.acf.estimate import add
from tubercle_analyses.acf.model import Fit, Form, fit
from tubercle_analyses.acf.panel import Panel
from tubercle_analyses.acf.spec import AcfSpec
from tubercle_analyses.common.errors import CannotFit


class TimeSeries:
    def __init__(self, panel: Panel, spec: AcfSpec, with_control: bool):
        self.panel, self.spec, self.with_control = panel, spec, with_control
        self.series = _series(panel, spec.place_effects, with_control)
        self.form = Form(
            panel.per_year, spec.variance, spec.lag, spec.season, spec.harmonics, spec.level_only
        )
        self.model = fit(self.series, self.form)

    def add_effect(self, results: Results, label: str | None = None) -> None:
        effects.add_effect(results, self.model, self.panel, label)
        effects.add_model(results, self.model)

    def add_evidence(self, results: Results, title: str, leads: bool) -> None:
        model, variance = self.model, self.form.variance
        effects.add_curves(results, model, self.panel)
        checks.check_scatter(results, model, title)
        checks.check_residuals(results, model, self.panel, title)
        for name, form in (
            ("poisson", replace(self.form, variance="poisson")),
            ("auto", replace(self.form, variance="auto")),
        ):
            if name != variance and (other := self._variant(results, name, form, title)):
                if name == "auto":
                    checks.check_against_auto(results, model, other, title, leads)
                elif variance != "negative_binomial":
                    checks.check_against_poisson(results, model, other, title)
        if self.spec.separate_slopes and self.with_control:
            form = replace(self.form, separate_slopes=True)
            if separate := self._variant(results, "separate_slopes", form, title):
                effects.add_model(results.within(variant="separate_slopes"), separate)
                checks.check_slopes(results, separate, title)
        if self.spec.placebo:
            self._add_placebo(results, title, leads)

    def _variant(self, results: Results, name: str, form: Form, title: str) -> Fit | None:
        """Store the effect under other options, beside the main one."""
        try:
            other = fit(self.series, form)
        except CannotFit as reason:
            results.warn(
                "{fit}: the variant {variant} is left out, as {reason}.",
                code="acf.no_variant",
                caveat=False,
                fit=title,
                variant=name,
                reason=reason.message,
            )
            return None
        effects.add_effect(results.within(variant=name), other, self.panel)
        return other

    def _add_placebo(self, results: Results, title: str, leads: bool) -> None:
        """Look for an effect before anything had begun. Finding one discredits the design."""
        periods, chosen = self.panel.periods[: self.panel.before.sum()], self.spec.placebo
        start = chosen if isinstance(chosen, Period) else periods[len(periods) // 2]
        before = self.series[self.series["t"] < self.panel.starts.min()]
        pretend = before["t"] >= self.panel.t[periods.index(start)]
        try:
            placebo = fit(before.assign(during=pretend), self.form)
        except CannotFit as reason:
            results.warn(
                "{fit}: there is no placebo check from {start}, as {reason}.",
                code="acf.no_placebo",
                caveat=False,
                fit=title,
                start=start,
                reason=reason.message,
            )
            return
        effect = placebo.effect(placebo.series["population"])
        beside = results.within(variant="placebo", period=f"{start}..{periods[-1]}")
        add(beside, "placebo_cases", effect, "cases")
        checks.check_placebo(results, effect, start, title, leads)


def _series(panel: Panel, by_place: bool, with_control: bool) -> pd.DataFrame:
    """A row for each period of each area, or of each place."""
    cases, population, intervention = panel.cases, panel.population, panel.intervention
    if not by_place:
        cases, population = panel.by_area(cases), panel.by_area(population)
        intervention = np.arange(len(cases)) == 0
    kept = np.flatnonzero(intervention | with_control)
    each_period = {
        "t": panel.t,
        "season": np.array([period.season for period in panel.periods]),
        "during": ~panel.before & (panel.t <= panel.end),
        "after": panel.t > panel.end,
    }
    columns = {name: np.tile(values, len(kept)) for name, values in each_period.items()}
    columns["intervention"] = intervention[kept].repeat(len(panel.t))
    columns |= {"cases": cases[kept].ravel(), "population": population[kept].ravel()}
    if by_place:
        columns["place"] = kept.repeat(len(panel.t))
    return pd.DataFrame(columns)
