"""The packages' values and prices: the usual ones filled in, links followed, and each one drawn."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from tubercle.plugin import Context, Message, Results, Snapshot, TubercleError
from tubercle_analyses.common.decision.parameters import Parameters
from tubercle_analyses.common.decision.spec import DecisionSpec, Parameter
from tubercle_analyses.common.decision.store import add_parameters, name_assumed
from tubercle_analyses.common.decision.values import Values, require
from tubercle_analyses.common.shares import Array
from tubercle_analyses.plan.outcomes import Offer
from tubercle_analyses.plan.spec import Package, PlanSpec, Regimen


def _assumed(value: float) -> Parameter:
    return Parameter(value=value, assumed=True)


_XPERT = "Xpert's accuracy, from Schwalb's model of Viet Nam"
_TRIAL = "Sterling et al., N Engl J Med 2011;365:2155"
_USUAL = {
    "screening": {
        "sensitivity_a": Parameter(value=0.6, source=_XPERT),
        "sensitivity_s": Parameter(value=0.84, source=_XPERT),
        "specificity": Parameter(value=0.998, source=_XPERT),
        "treated": _assumed(0.9),
    },
    "contacts": {
        "with_tb": Parameter(value=0.029, source="Velleca et al., BMC Infect Dis 2021"),
        "per_case": _assumed(2.5),
        "recent": _assumed(0.15),
        "uptake": _assumed(0.7),
        "sensitivity_a": _assumed(0.5),
        "sensitivity_s": _assumed(0.8),
        "specificity": _assumed(0.995),
        "treated": _assumed(0.9),
    },
}
_COMPLETION = {
    "6h": Parameter(value=0.69, source=f"{_TRIAL}, for nine months"),
    "3hp": Parameter(value=0.82, source=_TRIAL),
    "1hp": _assumed(0.9),
}
_EFFICACY = _assumed(0.7)
_OPTIONS = {"screening": "screening", "art_tpt": "TPT on ART", "contacts": "contacts"}
_TITLES = {
    "sensitivity_a": "sensitivity without symptoms",
    "sensitivity_s": "sensitivity with symptoms",
    "treated": "share treated",
    "per_case": "adults per case",
    "with_tb": "share with TB",
    "recent": "share recently infected",
    "uptake": "share starting TPT",
}
_MONEY = r"(\d{4} )?([A-Z]{3}|money)"
_YIELD_UNIT = "per 100 index patients"
_NO_SHARES = ("cost", "per_case", "yield")


class _Input(NamedTuple):
    use: str  # such as "contacts_uptake"
    key: str  # where the spec has it
    setting: Parameter | None
    title: str

    @property
    def kind(self) -> str:
        return "cost" if self.use.endswith("cost") else self.key.rpartition(".")[2]


def unstated(spec: PlanSpec) -> Iterator[Message]:
    """What has no default, and is not given."""
    inputs = (each for name in spec.packages for each in _inputs(spec, name))
    if keys := list(dict.fromkeys(each.key for each in inputs if each.setting is None)):
        yield Message("The spec needs {keys:40}.", code="plan.unstated", keys=keys)


def offers(snapshot: Snapshot, spec: PlanSpec, context: Context, results: Results) -> list[Offer]:
    # Packages that state an input alike share its draws, so that chance does not part them.
    first: dict[tuple[str, str], _Input] = {}
    uses = [
        {each.use: first.setdefault(_identity(each), each) for each in _inputs(spec, name)}
        for name in spec.packages
    ]
    inputs = {each.key: each for each in first.values()}
    settings = {
        key: setting.model_copy(update={"description": setting.description or each.title})
        for key, each in inputs.items()
        if (setting := each.setting)
    }
    parameters = Parameters.resolve(settings, snapshot, results)
    DecisionSpec(currency=spec.currency).money(parameters.settings)
    add_parameters(results, parameters)
    name_assumed(results, parameters, ())
    sample = Values(parameters.formulas, parameters.sample(context, spec.draws), spec.draws)
    drawn = {key: _checked(each, sample[key], parameters) for key, each in inputs.items()}
    return [
        _offer(name, package, {use: drawn[each.key] for use, each in own.items()})
        for (name, package), own in zip(spec.packages.items(), uses, strict=True)
    ]


def _identity(each: _Input) -> tuple[str, str]:
    role = each.key if each.key.startswith("regimens.") else each.use
    return role, each.setting.model_dump_json() if each.setting else ""


def _inputs(spec: PlanSpec, name: str) -> Iterator[_Input]:
    yield _Input("treatment_cost", "treatment_cost", spec.treatment_cost, "cost of TB treatment")
    for option, title in _OPTIONS.items():
        if (given := getattr(spec.packages[name], option)) is None:
            continue
        stated = {key.rstrip("_"): each for key, each in given if isinstance(each, Parameter)}
        usual: dict[str, Any] = {"cost": None, **_USUAL[option]} if option in _USUAL else {}
        if "yield" in stated:
            del usual["with_tb"]
        for key, setting in (usual | stated).items():
            described = f"{_TITLES.get(key, key)} ({title})"
            yield _Input(f"{option}_{key}", f"packages.{name}.{option}.{key}", setting, described)
        if regimen := getattr(given, "regimen", "").lower():
            usual = {"completion": _COMPLETION.get(regimen), "efficacy": _EFFICACY}
            for key, setting in spec.regimens.get(regimen, Regimen()):
                use = f"{option}_course_cost" if key == "cost" else f"{option}_{key}"
                described = f"{key} of {regimen.upper()}"
                yield _Input(use, f"regimens.{regimen}.{key}", setting or usual.get(key), described)


def _checked(each: _Input, values: Array, parameters: Parameters) -> Array:
    most = np.inf if each.kind in _NO_SHARES else 1
    if parameters.settings[each.key].estimate:
        # The earlier run's interval may be lopsided, and so reach past what is possible.
        scale = _scale(each, parameters)
        values = values * scale
        values = values.clip(0, most) if 0 <= scale * parameters.value(each.key) <= most else values
    is_rate = each.use == "art_tpt_coverage"
    require(
        (values >= 0) & ((values < most) if is_rate else (values <= most)),
        values,
        "{name} is {value}{where}, but must be {limits}.",
        code="plan.input_out_of_range",
        name=each.key,
        where=" in a draw of its distribution" if np.ptp(values) else "",
        limits="0 or more" if most > 1 else "from 0 to below 1" if is_rate else "from 0 to 1",
    )
    return values


def _scale(each: _Input, parameters: Parameters) -> float:
    """What turns another run's estimate into this input, unless it measures something else."""
    unit = parameters.units[each.key] or ""
    is_per_person = each.use in ("screening_cost", "contacts_cost")
    wanted, pattern = {
        "cost": ("money per person", f"{_MONEY} per person")
        if is_per_person
        else ("money", _MONEY),
        "yield": (_YIELD_UNIT, _YIELD_UNIT),
        "per_case": ("a plain number", ""),
    }.get(each.kind, ("a percentage or a proportion", "%|proportion"))
    if unit and not re.fullmatch(pattern, unit):
        raise TubercleError(
            '{name} must be {wanted}, but the unit of its link is "{unit}". Check the measure.',
            code="plan.link_of_other_unit",
            name=each.key,
            wanted=wanted,
            unit=unit,
        )
    return 0.01 if unit == "%" else 1.0


def _offer(name: str, package: Package, values: dict[str, Array]) -> Offer:
    if (found := values.pop("contacts_yield", None)) is not None:
        # About half of those with TB have symptoms, and the tests miss some of either kind.
        sensitivity = (values["contacts_sensitivity_a"] + values["contacts_sensitivity_s"]) / 2
        with np.errstate(all="ignore"):
            values["contacts_with_tb"] = found / 100 / values["contacts_per_case"] / sensitivity
    if package.contacts:
        together = values["contacts_with_tb"] + values["contacts_recent"]
        require(
            together <= 1,
            together,
            "In packages.{name}.contacts, with_tb and recent add up to {value}, which is over 1.",
            code="plan.more_than_every_contact",
            name=name,
        )
    prices = {key: values.pop(key) for key in list(values) if key.endswith("cost")}
    return Offer(values, prices, package.screening.rounds if package.screening else [])
