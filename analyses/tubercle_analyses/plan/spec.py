"""The settings of the plan analysis."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from tubercle.plugin import OneOrMore, Settings, Spec, suggest, validate
from tubercle_analyses.common.decision.spec import Link, Name, ParameterSetting
from tubercle_analyses.plan.parameters import (
    FIRST_YEAR,
    SHARES,
    TREND_START,
    TRENDS,
    USUAL,
    BelowOne,
    Disease,
    Year,
    require_within,
)

NO_PACKAGE = "none"
USUAL_REGIMENS = ("6h", "3hp", "1hp")
# The two readings of a district's notifications, as variants: more TB, or better detection.
BASE, DETECTION = "base", "detection"
# The scenarios that the plan is set beside.
BY_RATE, EVENLY = "by_rate", "evenly"
# The plan itself, as a scenario of the other reading.
BASE_PLAN = "base_plan"

Input = ParameterSetting | None
Years = Annotated[int, Field(ge=1, le=50)]
Spread = Annotated[float, Field(gt=0, le=2)]
Burden = Literal["prevalence", "incidence", "deaths"]


class Regimen(Settings):
    cost: Input = None
    completion: Input = None
    efficacy: Input = None


class _Finding(Settings):
    coverage: ParameterSetting
    cost: Input = None
    sensitivity_a: Input = None
    sensitivity_s: Input = None
    specificity: Input = None
    treated: Input = None


class Screening(_Finding):
    rounds: Annotated[OneOrMore[Year], Field(min_length=1)]


class ArtTpt(Settings):
    regimen: str
    coverage: ParameterSetting


class Contacts(_Finding):
    regimen: str
    per_case: Input = None
    with_tb: Input = None
    yield_: Input = Field(None, alias="yield")
    recent: Input = None
    uptake: Input = None

    @model_validator(mode="after")
    def _one_measure_of_tb(self) -> Self:
        if self.with_tb and self.yield_:
            raise ValueError("give with_tb or yield, not both")
        return self


class Package(Settings):
    screening: Screening | None = None
    art_tpt: ArtTpt | None = None
    contacts: Contacts | None = None


class Survey(Link):
    measure: str = "prevalence"
    year: Year
    stands_for: str | None = None


class PlanSpec(Spec):
    """It reads whole years of register or notifications, and population, both at ages 15 and over.
    It also reads burden, without which it cannot know how much TB is missed, and hiv if loaded.
    """

    national: str
    """The place that is the whole country. It is fitted first."""
    districts: OneOrMore[str] = []
    """The places to choose among. The default is the lowest places within national that have both
    a population and notifications. If there are none, the plan is for the nation."""
    start: Annotated[int, Field(gt=TREND_START, le=2100)]
    """The plan starts on 1 January of this year. Only earlier years are fitted."""
    years: Years = 3
    """The years that the budget pays for."""
    horizon: Years = 10
    """The years over which benefits and savings are counted."""
    budget: Annotated[float, Field(gt=0, le=1e15)]
    """The money for all of the plan's years and districts together."""
    currency: str = "USD"
    """The currency of the budget and every price."""
    overspend_risk: BelowOne = 0.1
    """The largest probability of overspending that is accepted."""
    objective: Literal["dalys", "deaths", "cases"] = "dalys"
    """What the plan should avert most of."""
    packages: Annotated[dict[Name, Package], Field(min_length=1, max_length=20)]
    """What a district can be given. Each has any of screening = { rounds, coverage, cost }, art_tpt
    = { regimen, coverage } and contacts = { regimen, coverage, cost }. Coverage is from 0 to 1, and
    cost is for each person seen. Any value may be a distribution or another run's estimate."""
    regimens: dict[str, Regimen] = {}
    """The cost of a course of preventive treatment: { 3hp = { cost = 18 } }. 6h, 3hp and 1hp have a
    usual completion and efficacy; another regimen needs its own completion."""
    treatment_cost: Input = None
    """The cost of treating one person for TB. It must be given."""
    surveys: list[Survey] = []
    """Runs of the prevalence analysis to fit: [{ run = "survey", year = 2022 }]. Each stands_for
    the nation, unless it names another place."""
    adult_share: dict[Burden, Annotated[float, Field(gt=0, le=1)]] = {}
    """The share of an all-age estimate, such as WHO's, that is in adults: { deaths = 0.88 }.
    Without it, such an estimate is not fitted."""
    estimate_years: OneOrMore[Year] = []
    """The years whose estimates of incidence and deaths are fitted. The default is all."""
    fit_years: Annotated[int, Field(ge=3, le=40)] = 11
    """How many of the last years of notifications are fitted."""
    skip_years: OneOrMore[Year] = []
    """Years whose notifications are not fitted, such as those of a pandemic."""
    hiv: bool = True
    """Set to false to model no HIV, even though the hiv dataset is loaded."""
    hiv_start: Annotated[int, Field(ge=FIRST_YEAR, le=2100)] = FIRST_YEAR
    """The year from which HIV rises to its first figure."""
    foi_spread: Spread = 0.7
    """How much districts are believed to differ in transmission, as an SD of its logarithm."""
    detect_spread: Spread = 0.3
    """The same for detection. The variant "detection" swaps the two."""
    parameters: dict[str, float | tuple[float, float]] = {}
    """Changes to the model's parameters. A number is held fixed, and a pair is the 95% range to
    fit within: { tpt_done = 0.4, reported = [0.6, 0.8] }. docs/analyses/plan.md lists them."""
    discount: Annotated[float, Field(ge=0, le=0.2)] = 0.03
    """The yearly discount rate of DALYs and net cost."""
    life_years: Annotated[float, Field(ge=0, le=100)] = 20
    """The discounted years lost by a TB death without HIV."""
    life_years_hiv: Annotated[float, Field(ge=0, le=100)] = 15
    """The same with HIV."""
    disability: Annotated[float, Field(ge=0, le=1)] = 0.333
    """The DALYs of a year with symptoms of TB."""
    reuse: str | None = None
    """The name or number of an earlier plan whose fit to use, so that another budget, price or
    package takes seconds."""
    draws: Annotated[int, Field(ge=2, le=2_000)] = 200
    """The simulations behind the intervals and the risk."""
    most_nodes: Annotated[int, Field(ge=1, le=10**8)] = 5_000
    """How far the search for the best plan goes before it settles, and says by how much it may
    fall short."""

    @property
    def beliefs(self) -> dict[str, float | tuple[float, float]]:
        return USUAL | self.parameters

    def span(self, years: int) -> str:
        """The plan's first years, as a stored period."""
        return f"{self.start}..{self.start + years - 1}"

    @field_validator("regimens", mode="after")
    @classmethod
    def _in_lower_case(cls, regimens: dict[str, Regimen]) -> dict[str, Regimen]:
        if len(lowered := {name.lower(): each for name, each in regimens.items()}) < len(regimens):
            raise ValueError("two regimens differ only in their capitals")
        return lowered

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.horizon < self.years:
            raise ValueError("horizon must not be shorter than years")
        if NO_PACKAGE in self.packages:
            raise ValueError(
                f'A district can always have "{NO_PACKAGE}", so leave that package out'
            )
        known = [*USUAL_REGIMENS, *self.regimens]
        for name, package in self.packages.items():
            if package.screening:
                require_within(package.screening.rounds, self.start, self.years)
            for option in filter(None, [package.art_tpt, package.contacts]):
                if option.regimen.lower() not in known:
                    hint = suggest(option.regimen.lower(), known)
                    raise ValueError(f'packages.{name} has no regimen "{option.regimen}". {hint}')
        self._check_parameters()
        return self

    def _check_parameters(self) -> None:
        ends = {name: v if isinstance(v, tuple) else (v, v) for name, v in self.beliefs.items()}
        for end in (0, 1):
            validate(Disease, {name: pair[end] for name, pair in ends.items()}, "parameters")
        for name in (name for name, each in self.parameters.items() if isinstance(each, tuple)):
            low, high = ends[name]
            if low >= high:
                raise ValueError(f"parameters.{name} must be [low, high], with low below high")
            if (low == 0 and name not in TRENDS) or (high == 1 and name in SHARES):
                raise ValueError(f"the range of parameters.{name} cannot end at its limit")
