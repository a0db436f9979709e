"""One run of the model, for many sets of parameters at once: burn-in, history and a strategy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from tubercle_analyses.common.ode.moves import records
from tubercle_analyses.common.ode.solver import Solver
from tubercle_analyses.common.shares import Array
from tubercle_analyses.ipt import flows as f
from tubercle_analyses.ipt.parameters import BURN_IN_ENDS

# Parameters by name. Each is a number, or an array with a value for each solve.
Values = Mapping[str, Any]

SOLVERS = {
    era: Solver(f.flows, era, f.WITH_IPT, is_impossible=f.is_exhausted, rate_of=f.TBinc)
    for era in (f.BEFORE_HIV, f.BEFORE_IPT, f.WITH_IPT)
}
_NEGATIVE = [f.S_N, f.E_N, f.I_N, f.T_N]
_BEFORE_OFFER = slice(f.S_AIpre, f.I_AIpre + 1)
_AFTER_OFFER = slice(f.S_AIpost, f.I_AIpost + 1)
_ON_ART = [*range(f.S_AIpre, f.T_A + 1), *range(f.S_AIon, f.WITH_IPT)]
_WITH_HIV = [f.S_H, f.E_H, f.I_H, *_ON_ART]
_ADULTS = [*_NEGATIVE, *_WITH_HIV]
_ACTIVE_TB = [f.I_N, f.I_H, f.I_AIpre, f.I_AIon, f.I_AIpost]

_AS_GIVEN = (
    *("beta_t1", "rr_tb", "m", "x", "x_h", "x_a", "p", "p_h", "p_a", "sigma", "sigma_h", "sigma_a"),
    *("e", "phi", "rho", "epsilon", "mu", "mu_peds"),
    *("hivinc_s", "hiv_cdr_max", "hiv_cdr_intercept", "hiv_cdr_slope"),
)
_IPT_OFF = dict.fromkeys(("iota", "z", "q", "f_i", "kappa", "s_ipt"), 0.0)


class Strategy(IntEnum):
    NO_IPT = 0
    SIX_MONTHS = 1
    CONTINUOUS = 2

    @property
    def scenario(self) -> str:
        return self.name.lower()


@dataclass(frozen=True)
class Timeline:
    """The dates of a run, and national HIV incidence per 1,000 from `inc_start` on."""

    hiv_start: int
    inc_start: int
    inc: Sequence[float]
    hiv_decline: float
    ipt_start: int
    horizon: int

    @property
    def inc_end(self) -> int:
        return self.inc_start + len(self.inc) - 1

    @property
    def history(self) -> Array:
        return np.arange(self.hiv_start, self.ipt_start + 1.0)

    @property
    def future(self) -> Array:
        return np.arange(self.ipt_start, self.ipt_start + self.horizon + 1.0)

    def incidence(self, times: Array, flat: bool = False) -> Array:
        """Incidence in the year of each time. It is NaN while the early growth curve applies."""
        last_known = max(self.inc_end, self.ipt_start - 1)
        years = np.minimum(times.astype(int), last_known) if flat else times.astype(int)
        known = np.array([np.nan, *self.inc[1:]]).take(years - self.inc_start, mode="clip")
        # As published, the first year after the series takes two steps of decline.
        later = np.maximum(self.inc[-1] - self.hiv_decline * (years - self.inc_end + 1), 0.0)
        incidence: Array = np.where(years > self.inc_end, later, known)
        return incidence


def history(values: Values, timeline: Timeline, times: Array) -> Array:
    """Solve from the burn-in through `times`, which hold every 1 January from the start of HIV."""
    rates = records(_rates(values, timeline) | _IPT_OFF)
    start = np.zeros((len(rates), f.WITH_IPT + 1))
    start[:, f.S_p] = values["pop_total"] * values["child_share"]
    start[:, f.I_N] = values["initial_tb_cases"]
    start[:, f.S_N] = values["pop_total"] - start[:, f.S_p] - start[:, f.I_N]
    burn_in = np.array([BURN_IN_ENDS - values["burn_in_years"], timeline.hiv_start], float)
    settled = SOLVERS[f.BEFORE_HIV].solve(rates, start, burn_in, np.zeros(1))[:, -1]
    return SOLVERS[f.BEFORE_IPT].solve(rates, settled, times, timeline.incidence(times) / 1000)


def future(
    values: Values, timeline: Timeline, start: Array, strategy: Strategy, flat: bool = False
) -> Array:
    """Carry on from the end of the history, to each 1 January of the horizon."""
    start = start.copy()
    # People who were treated for TB before the programme are offered IPT too.
    start[:, _BEFORE_OFFER] += start[:, _AFTER_OFFER]
    start[:, _AFTER_OFFER] = 0
    rates = _rates(values, timeline)
    rates |= _ipt_rates(values, rates["mu_arv"], strategy) if strategy else _IPT_OFF
    era, times = f.WITH_IPT if strategy else f.BEFORE_IPT, timeline.future
    hiv = timeline.incidence(times, flat) / 1000
    return SOLVERS[era].solve(records(rates, len(start)), start, times, hiv)


def burden(paths: Array) -> dict[str, Array]:
    """The state of the epidemics at each instant. TB is per 100,000 adults, and HIV in percent."""
    adults = _people(paths, _ADULTS)
    return {
        "tb_incidence": 1e5 * paths[..., f.TBinc_rate] / adults,
        "tb_prevalence": 1e5 * _people(paths, _ACTIVE_TB) / adults,
        "hiv_prevalence": 100 * _people(paths, _WITH_HIV) / adults,
        "on_art": _people(paths, _ON_ART),
        "adults": adults,
    }


def _people(paths: Array, states: Sequence[int]) -> Array:
    total: Array = paths.take(states, axis=-1).sum(axis=-1)
    return total


def _rates(v: Values, timeline: Timeline) -> dict[str, Any]:
    rates = {name: v[name] for name in _AS_GIVEN}
    for name in ("mu_tb", "mu_hiv", "mu_tb_hiv", "mu_arv", "mu_tb_arv"):
        rates[name] = v["mu"] + v[f"{name}_add"]
    toxicity = -np.log1p(-v["ipt_death"])
    origin = timeline.hiv_start - 1
    growth = np.log(np.maximum(v["hiv_early_growth"] * v["hivinc_s"], 1))
    return rates | {
        "mu_tr": v["phi"] * _odds(v["tx_death"]),
        "mu_ai": rates["mu_arv"] + toxicity,
        "mu_tb_ai": rates["mu_tb_arv"] + toxicity,
        "tau": _odds(v["tb_cdr"]) * (rates["mu_tb"] + v["sigma"]),
        "tau_h": _odds(v["tb_cdr"]) * (rates["mu_tb_hiv"] + v["sigma_h"]),
        "tau_a": _odds(v["tb_cdr"]) * (rates["mu_tb_arv"] + v["sigma_a"]),
        "hiv_origin": origin,
        "hiv_growth": growth / (timeline.inc_start - origin),
    }


def _ipt_rates(v: Values, mu_arv: Any, strategy: Strategy) -> dict[str, Any]:
    # A six-month course ends at a rate of 2 a year.
    return {name: v[name] for name in ("iota", "z", "q", "f_i")} | {
        "kappa": 2 * (strategy == Strategy.SIX_MONTHS) - 2 * np.log(v["perc_adhr"]),
        "s_ipt": _odds(v["perc_cure"]) * (mu_arv + 2 + v["f_i"] * v["p_a"]),
    }


def _odds(share: Any) -> Any:
    return share / (1 - share)
