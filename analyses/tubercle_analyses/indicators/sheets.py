"""The review as a workbook's readable sheets. Their cells are numbers, to sort and to chart."""

import numpy as np
import pandas as pd

from tubercle_analyses.indicators.stored import Stored


def sheets(stored: Stored) -> dict[str, pd.DataFrame]:
    rows, column, main = list(stored.within(-1)), stored.latest, stored.main
    places = {
        "Place": [stored.names[row] for row in rows],
        "Level": [stored.kinds[row] for row in rows],
        "In": [stored.names[p] if (p := stored.parents[row]) >= 0 else None for row in rows],
    }
    by_place = pd.DataFrame(places, dtype="str")
    by_period = []
    for name, entry in stored.indicators.items():
        figures, title = stored.figures(name), entry.title + (" (%)" if entry.unit == "%" else "")
        by_period.append([title, *figures.value[main]])
        if (at := stored.latest_of(figures, main, column)) is not None:
            by_place[f"{title}, {stored.periods[at]}"] = figures.value[rows, at]
    received = stored.figures("reports_received").value
    by_place[f"Reports received (%), {stored.periods[column]}"] = received[rows, column]
    by_period.append(["Reports received (%)", *received[main]])
    labels = [
        f"{p} so far" if stored.unfinished[main, n] else str(p)
        for n, p in enumerate(stored.periods)
    ]
    frame = pd.DataFrame(by_period, columns=[stored.names[main], *labels])
    order = np.argsort([-period.months for period in stored.periods], kind="stable") + 1
    return {"By place": by_place, "By period": frame.iloc[:, [0, *order]]}
