"""The ratios of counts that the cascade and the thresholds share, and storing them."""

from typing import Any

import numpy as np

from tubercle.plugin import PEOPLE, Results
from tubercle_analyses.common.shares import ratio, wilson

PER = 100_000
SHARES = (
    *("screen_positivity", "lost_before_test", "test_positivity", "lost_before_treatment"),
    *("verified", "sensitivity", "specificity", "ppv", "tests_saved"),
)
SCALES = dict.fromkeys(SHARES, 100) | {"yield": PER, "cost_per_case": 1, "cost_per_screened": 1}
NOBODY = "nobody to divide by"


def add_ratio(
    results: Results, measure: str, top: Any, bottom: Any, money: str | None = None
) -> None:
    """Its terms are stored too, so that protection can work it out again from rounded ones."""
    top, bottom = np.broadcast_arrays(np.asarray(top, float), np.asarray(bottom, float))
    scale, has_interval = SCALES[measure], not (money or measure == "verified")
    whom = "person" if measure == "cost_per_screened" else "case"
    unit = "%" if scale == 100 else f"{money} per {whom}" if money else "per 100,000"
    results.estimate(
        measure,
        scale * ratio(top, bottom),
        ci=[scale * limit for limit in wilson(top, bottom)] if has_interval else (None, None),
        unit=unit,
        label=np.where(bottom > 0, None, NOBODY).tolist(),  # type: ignore[call-overload]
    )
    results.estimate(f"{measure}_numerator", top, unit=money or PEOPLE)
    results.estimate(f"{measure}_denominator", bottom, unit=PEOPLE)
