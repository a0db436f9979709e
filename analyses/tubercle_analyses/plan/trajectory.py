"""One place's whole path, as a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tubercle.plugin import TubercleError, validate
from tubercle_analyses.plan import flows, model
from tubercle_analyses.plan.parameters import OPTION_KEYS, Simulation

STATES = tuple(f"{state}_{stratum}" for stratum in "nhap" for state in "UELCASTR")
TOTALS = (
    *("cases", "cases_hiv", "deaths", "deaths_hiv", "sick_years", "routine", "notified"),
    *("notified_hiv", "found", "false_treated", "screened", "contacts_seen", "courses_art"),
    "courses_contacts",
)
_POSITIONS = np.array([*range(flows.n, flows.p + 8), *(getattr(flows, name) for name in TOTALS)])
_COLUMNS = pd.Index(["year", *STATES, *TOTALS])


def trajectory(params: Mapping[str, Any]) -> pd.DataFrame:
    given = validate(Simulation, params, "set of parameters")
    people = model.Population(given.first_year, *np.array([given.adults, given.hiv, given.art]))
    trend_end = given.start if given.trend_end is None else given.trend_end
    past = model.past(vars(given) | {"trend_end": trend_end}, people, given.start)
    options = {
        f"{name}_{key}": getattr(option, key)
        for name, keys in OPTION_KEYS.items()
        if (option := getattr(given, name))
        for key in keys
    }
    rounds = given.screening.rounds if given.screening else []
    ahead = model.future(past, options, given.years, rounds)[0]
    if not np.isfinite(ahead[-1, 0]):
        raise TubercleError(
            "The model has no solution with these parameters.", code="plan.no_solution"
        )
    path = np.zeros((len(people.adults), flows.FUTURE))
    path[: -len(ahead), : flows.HISTORY], path[-len(ahead) :] = past.paths[0, :-1], ahead
    table = np.column_stack([people.januaries, path[:, _POSITIONS]])
    return pd.DataFrame(table, columns=_COLUMNS.view(), copy=False)
