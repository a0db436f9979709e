"""What of the screening analysis is safe to send."""

from collections.abc import Callable
from functools import partial
from typing import Any

from tubercle.plugin import Disclosure
from tubercle_analyses.screening.ratios import SCALES
from tubercle_analyses.screening.spec import ALGORITHMS, CASCADE


def protect(disclosure: Disclosure) -> None:
    # A threshold's cost is not kept, as it is worked out from exact counts.
    disclosure.keep("cost", "cost_per_*_numerator", model=CASCADE)
    for name, scale in SCALES.items():
        disclosure.recompute(name, partial(_quotient, name, scale))
    disclosure.recompute("number_needed_to_screen", lambda c: c("screened") / c("confirmed"))
    disclosure.keep_unless_small(
        *("auc", "threshold_for_target"),
        counts=["cases", "non_cases"],
        on=["scenario"],
        coarse=True,
        modelled=False,
    )
    # The only observed count that the algorithms can hold is an input taken from another run.
    disclosure.keep("parameter")
    disclosure.keep_unless_small("parameter_*", counts=["parameter"])
    disclosure.keep_unless_small("*", counts=["parameter"], model=ALGORITHMS)
    disclosure.remove_rare_subgroups()


def _quotient(name: str, scale: float, cell: Callable[..., Any]) -> Any:
    return scale * cell(f"{name}_numerator") / cell(f"{name}_denominator")
