"""What is not loaded can still show that a file is being misread.

Each check looks at the whole file, and objects with the settings that would put it right. Where
the file leaves no doubt they are applied, so nothing is done unasked that a mapping could not say.
"""

from collections.abc import Iterator

from tubercle_etl.objections import counts, people, periods, places
from tubercle_etl.objections.reading import Objection, Reading

_CHECKS = (
    periods.weeks,
    periods.fiscal_years,
    periods.finer_column,
    periods.finer_title,
    periods.other_calendar,
    people.age_with_sex,
    people.coded_ages,
    people.age_units,
    people.tick_columns,
    places.namesakes,
    counts.dashes,
)


def objections(reading: Reading) -> Iterator[Objection]:
    return (objection for check in _CHECKS if (objection := check(reading)))
