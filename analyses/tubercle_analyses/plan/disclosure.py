"""What of the plan analysis is safe to send."""

from collections.abc import Callable
from typing import Any

from tubercle.plugin import Disclosure
from tubercle_analyses.plan.outcomes import MEASURES
from tubercle_analyses.plan.parameters import USUAL


def protect(disclosure: Disclosure) -> None:
    # A fit weighs priors and many shaken targets, so what follows from it gives no count away.
    disclosure.keep(*MEASURES, *USUAL, "cost", "cost_per_daly", "cases", "frontier_*")
    disclosure.keep("chosen", "choice_holds", "districts_*", "*_probability", "shortfall_at_most")
    disclosure.keep("adults", "hiv_prevalence", "art_coverage", "hiv_share", "parameter")
    disclosure.keep_unless_small("parameter_*", counts=["parameter"])
    disclosure.keep("prevalence*", "incidence*", "deaths*")
    disclosure.keep_unless_small(
        "notified", "fit_error", counts=["notified_observed"], on=["place"], modelled=False
    )
    disclosure.recompute("hiv_share_observed", _share_with_hiv)


def _share_with_hiv(cell: Callable[..., Any]) -> Any:
    positive = cell("hiv_positive_observed")
    return 100 * positive / (positive + cell("hiv_negative_observed"))
