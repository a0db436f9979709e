"""The model's parameters: what each may be, and what is believed of it before any fit.

Rates are per year. docs/analyses/plan.md gives each one's meaning and source.
"""

from typing import Annotated, Self

from pydantic import Field, model_validator

from tubercle.plugin import Settings

Rate = Annotated[float, Field(ge=0, le=1e6)]
Positive = Annotated[float, Field(gt=0, le=1e6)]
Trend = Annotated[float, Field(ge=-1, le=1)]
Share = Annotated[float, Field(ge=0, le=1)]
BelowOne = Annotated[float, Field(ge=0, lt=1)]
Year = Annotated[int, Field(ge=1900, le=2150)]

FIRST_YEAR, TREND_START = 1980, 2000
# A pair is the 95% range of a prior, and so is fitted. A single number is held fixed.
USUAL: dict[str, float | tuple[float, float]] = {
    "foi": (0.01, 0.16),
    "decline": (-0.03, 0.05),
    "detect": (0.4, 2.5),
    "detect_trend": (-0.03, 0.05),
    "fast": (0.06, 0.16),
    "stabilise": (0.5, 2),
    "reactivate": (0.0005, 0.002),
    "reinfect": (0.21, 0.65),
    "onset": (0.8, 3),
    "self_cure": (0.1, 0.3),
    "tb_death": (0.1, 0.4),
    "infect_a": (0.4, 1.2),
    "pulmonary": (0.65, 0.9),
    "reported": (0.7, 0.97),
    "rr_hiv": (7, 50),
    "rr_art": (0.28, 0.44),
    "speed": (1.5, 6),
    "mu": 0.01,
    "mu_h": 0.068,
    "mu_a": 0.005,
    "tb_death_h": 1,
    "tb_death_a": 0.37,
    "tx_death": 0.03,
    "tx_death_hiv": 0.097,
    "tx_fail": 0.05,
    "infect_hiv": 0.65,
    "relapse": 0.02,
    "settle": 0.2,
    "child_years": 10,
    "tpt_done": 0,
}


class Disease(Settings):
    """Natural history, routine care and demography."""

    foi: Positive
    decline: Trend
    detect: Rate
    detect_trend: Trend
    fast: BelowOne
    stabilise: Positive
    reactivate: Rate
    reinfect: Share
    onset: Positive
    self_cure: Rate
    tb_death: Rate
    infect_a: Rate
    pulmonary: Share
    reported: Share
    rr_hiv: Rate
    rr_art: Share
    speed: Rate
    mu: Positive
    mu_h: Rate
    mu_a: Rate
    tb_death_h: Rate
    tb_death_a: Rate
    tx_death: Share
    tx_death_hiv: Share
    tx_fail: Share
    infect_hiv: Rate
    relapse: Rate
    settle: Rate
    child_years: Rate
    tpt_done: Share


# Their priors are normal on the plain and the logit scale. The others' are on the log scale.
TRENDS = ("decline", "detect_trend")
SHARES = (
    *("fast", "reinfect", "pulmonary", "reported", "rr_art"),
    *("tx_death", "tx_death_hiv", "tx_fail", "tpt_done"),
)


class _Testing(Settings):
    coverage: Share
    sensitivity_a: Share
    sensitivity_s: Share
    specificity: Share
    treated: Share


class _Course(Settings):
    completion: Share
    efficacy: Share


class Screening(_Testing):
    rounds: list[Year]


class ArtTpt(_Course):
    coverage: BelowOne


class Contacts(_Testing, _Course):
    per_case: Rate
    with_tb: Share
    recent: Share
    uptake: Share

    @model_validator(mode="after")
    def _within_everyone(self) -> Self:
        if self.with_tb + self.recent > 1:
            raise ValueError("with_tb and recent must not add up to more than 1")
        return self


OPTION_KEYS = {
    "screening": tuple(_Testing.model_fields),
    "art_tpt": tuple(ArtTpt.model_fields),
    "contacts": tuple(Contacts.model_fields),
}


class Simulation(Disease):
    """One place in full. An option that is left out is off."""

    first_year: Year = FIRST_YEAR
    start: Year
    years: Annotated[int, Field(ge=0)]
    trend_start: float = TREND_START
    trend_end: float | None = None
    adults: Annotated[list[Annotated[float, Field(gt=0, le=1e11)]], Field(min_length=2)]
    hiv: list[Share]
    art: list[Share]
    screening: Screening | None = None
    art_tpt: ArtTpt | None = None
    contacts: Contacts | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not len(self.adults) == len(self.hiv) == len(self.art):
            raise ValueError("adults, hiv and art must be lists of the same length")
        if not self.first_year <= self.start < self.first_year + len(self.adults):
            raise ValueError("start must be one of the years that adults covers")
        if self.trend_start > (self.start if self.trend_end is None else self.trend_end):
            raise ValueError("trend_start must not be after trend_end, whose default is start")
        if not (self.fast or self.reactivate):
            raise ValueError("fast and reactivate are both 0, so nobody would have TB")
        if self.screening:
            require_within(self.screening.rounds, self.start, self.years)
        return self


def require_within(rounds: list[int], start: int, years: int) -> None:
    for year in rounds:
        if not start <= year < start + years:
            last = start + years - 1
            raise ValueError(f"the round of {year} is outside the plan's years, {start} to {last}")
        if rounds.count(year) > 1:
            raise ValueError(f"there is at most one round a year, and {year} is given twice")
