"""WHO's routine TB indicators, and checks of the data behind them."""

from __future__ import annotations

from typing import TYPE_CHECKING

from tubercle_analyses.common.packaged import Packaged
from tubercle_analyses.indicators.corrections import CORRECTIONS
from tubercle_analyses.indicators.spec import IndicatorsSpec

if TYPE_CHECKING:
    from tubercle.plugin import Pages, Run, Table


class Indicators(Packaged):
    name = "indicators"
    description = "WHO's notification, TB/HIV and outcome indicators, with data-quality checks."
    spec_type = IndicatorsSpec
    corrections = CORRECTIONS
    added_to_headline = ("notifications_as_reported", "notifications_completeness")
    headline = (
        "notifications",
        "notification_rate",
        "confirmation",
        "hiv_testing",
        "hiv_positivity",
        "art_coverage",
        "treatment_success",
        "tpt_starts",
        "tpt_completion",
        "flags",
        *added_to_headline,
    )
    example = 'first = "2017"'
    has_maps = True

    def pages(self, run: Run) -> Pages:
        pages: Pages = self._module("report").ReviewPages(run)
        return pages

    def summary(self, run: Run) -> Table:
        """What a terminal prints in place of the headline, which has a row for every place."""
        table: Table = self._module("tables").summary(run)
        return table


INDICATORS = Indicators()
