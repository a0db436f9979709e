"""How reports put estimates and stored names into words."""

import math
import re
from typing import Any

import pandas as pd

from tubercle.core.display import joined as joined, with_limits, words

WITHHELD = "withheld"
INTERVALS = "95% intervals are in brackets."

_ACRONYMS = re.compile(r"\b(tb|hiv|art|emr|ipt|tpt|acf|cad|icer|evpi|qaly|daly)(?=s?\b)")
_LONG_NUMBER = 10_000
# Each is explained at the foot of a report that uses it.
_TERMS = {
    "95% interval": "The range that very likely holds the true value, if the assumptions hold.",
    "Arm": "One of the groups that a trial or model compares, each given different care.",
    "ART": "Antiretroviral therapy, the treatment for HIV.",
    "DALY": "Disability-adjusted life year: a year of healthy life lost to illness or early death.",
    "Dominated": "Of a strategy: another, or a mix of two, gains at least as much for less.",
    "Draw": "One simulation, with each uncertain input picked at random from its plausible values.",
    "EVPI": "Expected value of perfect information: the most that research could be worth.",
    "EVPPI": "The same as EVPI, for research on one input.",
    "ICER": "Incremental cost-effectiveness ratio: the extra cost of each extra unit of health.",
    "Imputed": "Of a missing result: filled in many times over, from people with similar records.",
    "Index patient": "A person with TB whose household is then screened.",
    "IPT": "Isoniazid preventive therapy, a medicine that prevents TB.",
    "Net benefit": "The health gained, valued at the threshold, less what it costs.",
    "Person-year": "One person for one year, or two for six months each.",
    "QALY": "Quality-adjusted life year: a year of life in full health.",
    "Strategy": "One of the courses of action that are compared.",
    "TPT": "TB preventive treatment: medicine that stops an infection from becoming disease.",
    "Threshold": "The most that the programme would pay for a unit of health.",
}


def text(estimate: Any, scale: float = 1, suffix: str = "") -> str:
    """One estimate for a table, as "480 (198 to 762)", or its label where it has no value."""
    if pd.isna(estimate.value):
        return "" if pd.isna(estimate.label) else str(estimate.label)
    value, limits = rounded(estimate, scale)
    return f"{value}{suffix} ({limits})" if limits else value + suffix


def quoted(estimate: Any, unit: str = "", scale: float = 1) -> str:
    """One estimate for a sentence, as "480 cases (95% interval 198 to 762)"."""
    value, limits = rounded(estimate, scale)
    amount = f"{value} {unit}".rstrip()
    return f"{amount} (95% interval {limits})" if limits else amount


def rounded(estimate: Any, scale: float = 1) -> tuple[str, str]:
    """An estimate and its interval, without the last digits of long and uncertain numbers."""
    numbers = [scale * each for each in (estimate.value, estimate.ci_low, estimate.ci_high)]
    value, (low, high) = numbers[0], sorted(numbers[1:])
    if abs(value) >= _LONG_NUMBER and high - low >= 100:
        idle = int(min(math.log10(abs(value)) - 2, math.log10(high - low) - 1))
        value, low, high = (
            round(each, -idle) if abs(each) >= 10 ** (idle + 1) else each
            for each in (value, low, high)
        )
    return with_limits(value, low, high)


def p_value(value: float) -> str:
    return "" if pd.isna(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def too_few(subject: str) -> str:
    """The answer of a report whose main result is withheld."""
    return f"{subject} is withheld, as it rests on very few people."


def spelt(name: str) -> str:
    """A stored name or span in words, as in "TB deaths" and "2021 to 2023"."""
    return _ACRONYMS.sub(lambda match: match[0].upper(), words(name)).replace("..", " to ")


def heading(name: str) -> str:
    return capitalised(spelt(name))


def capitalised(phrase: str) -> str:
    """Unlike `str.capitalize`, leaves names and acronyms as they are."""
    return phrase[:1].upper() + phrase[1:]


def printable(text: str) -> str:
    """Without the control characters that no XML file may hold."""
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", "", text)


def paragraph(*sentences: str) -> str:
    """Join the sentences that are not empty."""
    return " ".join(filter(None, sentences))


def terms_in(prose: str) -> dict[str, str]:
    return {
        term: meaning
        for term, meaning in _TERMS.items()
        if re.search(
            rf"\b{re.sub('y$', '(y|ie)', term)}s?\b", prose, 0 if term.isupper() else re.IGNORECASE
        )
    }
