"""One district's draws, carried through every strategy from the history that they share."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tubercle_analyses.common.shares import Array
from tubercle_analyses.ipt import flows as f, model
from tubercle_analyses.ipt.likelihood import modelled, stops
from tubercle_analyses.ipt.model import Strategy, Timeline, Values

BASE, FLAT = "base", "flat_hiv"
_TOTALS = (
    *("PT_ipt", "IPT_start", "T_start", "HIVinc"),
    *("TBinc", "M_tb", "M", "TBinc_hiv", "M_tb_hiv", "M_hiv"),
)
# Everyone is screened as the offer is made, and refuses it. The rest then applies to nobody, and
# is set to what the solver finds easiest.
_NO_DRUG = {"q": 1.0, "z": 0.0, "f_i": 1.0, "perc_cure": 0.0, "perc_adhr": 1.0}

# Arrays by draw and year: the keys of `model.burden`, and totals since the programme's start.
Path = dict[str, Array]


class ProjectionTask(NamedTuple):
    shared: Values
    timeline: Timeline
    fitted: Mapping[str, Array]
    therapy: Mapping[str, Array]
    variants: Sequence[str]
    targets: Sequence[str]
    years: range  # those in which to give the model's value of each target


class Projection(NamedTuple):
    paths: dict[tuple[str, Strategy], Path]
    targets: dict[str, Array]
    # TB cases since the start, by draw and year, if people are screened and given no drug.
    cases_if_screened: Array

    @property
    def at_start(self) -> dict[str, Array]:
        return {name: each[:, 0] for name, each in self.paths[BASE, Strategy.NO_IPT].items()}

    @property
    def solved(self) -> bool:
        return all(np.isfinite(path["adults"]).all() for path in self.paths.values())


def project(task: ProjectionTask) -> Projection:
    timeline = task.timeline
    # Resampling repeats points, and until IPT starts, draws that share a point are the same.
    points, point_of_draw = np.unique(list(task.fitted.values()), axis=1, return_inverse=True)
    distinct = {**task.shared, **dict(zip(task.fitted, points, strict=True))}
    every = {**task.shared, **task.fitted, **task.therapy}
    times = stops(timeline, timeline.ipt_start - 1, task.years)
    past = model.history(distinct, timeline, times)
    start = past[:, -1]

    paths = {}
    for variant in task.variants:
        flat = variant == FLAT
        without = model.future(distinct, timeline, start, Strategy.NO_IPT, flat)
        paths[variant, Strategy.NO_IPT] = _outcomes(without[point_of_draw])
        for strategy in (Strategy.SIX_MONTHS, Strategy.CONTINUOUS):
            ahead = model.future(every, timeline, start[point_of_draw], strategy, flat)
            paths[variant, strategy] = _outcomes(ahead)
    screened = model.future(every | _NO_DRUG, timeline, start[point_of_draw], Strategy.CONTINUOUS)
    targets = {name: modelled(name, task.years, past, times) for name in task.targets}
    return Projection(
        paths,
        {name: each[point_of_draw] for name, each in targets.items()},
        screened[..., f.TBinc] - screened[:, :1, f.TBinc],
    )


def _outcomes(paths: Array) -> Path:
    since_start = paths - paths[:, :1]
    totals = {name: since_start[..., getattr(f, name)].copy() for name in _TOTALS}
    return model.burden(paths) | totals


def combined(paths: Sequence[Path]) -> Path:
    """Add districts up, draw by draw. Rates are weighted by their adults."""
    adults = np.array([path["adults"] for path in paths])
    rates = ("tb_incidence", "tb_prevalence", "hiv_prevalence")
    whole = {}
    for name in paths[0]:
        parts = np.array([path[name] for path in paths])
        whole[name] = np.average(parts, 0, adults) if name in rates else parts.sum(axis=0)
    return whole
