"""Drawing the IPT parameters, which every district and strategy shares."""

from typing import Any

import numpy as np

from tubercle.plugin import Context, Results, Snapshot, TubercleError, suggest, validate
from tubercle_analyses.common.courses.adherence import adherence
from tubercle_analyses.common.decision.parameters import Parameters
from tubercle_analyses.common.decision.spec import Parameter
from tubercle_analyses.common.decision.values import Values
from tubercle_analyses.common.shares import Array
from tubercle_analyses.common.summaries import add_estimate
from tubercle_analyses.ipt.parameters import Therapy
from tubercle_analyses.ipt.spec import IptSpec

# Hsieh et al. (2020), Appendix 3, Table 4.
_PUBLISHED: dict[str, dict[str, Any]] = {
    "iota": {"distribution": "uniform", "range": (1, 3)},
    "z": {"distribution": "uniform", "range": (0.65, 0.99)},
    "q": {"distribution": "uniform", "range": (0.05, 0.40)},
    "logit_cure": {"distribution": "normal", "value": -0.60, "sd": 1.24},
    "perc_cure": {"value": "expit(logit_cure)"},
    "f_i": {"distribution": "lognormal", "meanlog": -0.39, "sdlog": 0.18},
}


def draw_therapy(
    snapshot: Snapshot, spec: IptSpec, context: Context, results: Results
) -> dict[str, Array]:
    counts = spec.adherence
    if counts == "emr":
        completed, not_completed, _ = adherence(snapshot, spec.courses, results)
    else:
        completed, not_completed = counts.completed, counts.not_completed
    if "perc_adhr" in spec.psa.keys() | spec.psa_draws.keys():
        results.note(
            "The spec gives perc_adhr itself, so the counts of adherence are not used.",
            code="ipt.adherence_given",
        )
    settings = {name: Parameter(**keys) for name, keys in _PUBLISHED.items()}
    settings["perc_adhr"] = Parameter(distribution="beta", a=completed, b=not_completed)
    parameters = Parameters.resolve(settings | spec.psa, snapshot, results)
    _require_used(parameters, spec)

    given = {name: np.array(values) for name, values in spec.psa_draws.items()}
    values = Values(parameters.formulas, parameters.sample(context, spec.draws) | given, spec.draws)
    drawn = {name: np.array(values[name], float) for name in Therapy.model_fields}
    for extreme, word in ((np.min, "lowest"), (np.max, "highest")):
        limits = {name: extreme(each) for name, each in drawn.items()}
        validate(Therapy, limits, f"{word} draw of the IPT parameters (see psa)")
    for name, each in drawn.items():
        results.draws(name, each)
        add_estimate(results, name, each)
    return drawn


def _require_used(parameters: Parameters, spec: IptSpec) -> None:
    """Refuse a misspelt parameter, which would leave the published one in force."""
    used = list(Therapy.model_fields)
    for name in used:
        used += parameters.formulas.definitions[name].names
    for name in sorted({*spec.psa, *spec.psa_draws} - set(used)):
        raise TubercleError(
            'Nothing in the model uses the parameter "{name}". {hint}',
            code="ipt.unused_parameter",
            name=name,
            hint=suggest(name, used),
        )
