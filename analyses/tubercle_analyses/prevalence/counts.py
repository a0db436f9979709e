"""What can be done with only the counts per cluster."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tubercle.plugin import Place, Results, TubercleError
from tubercle_analyses.prevalence import national, next_survey, sparse, store
from tubercle_analyses.prevalence.arrays import Array, numbers
from tubercle_analyses.prevalence.clusters import Clusters, sampling_weights
from tubercle_analyses.prevalence.comparison import Trial
from tubercle_analyses.prevalence.notified import Estimate
from tubercle_analyses.prevalence.people import has_arms
from tubercle_analyses.prevalence.sampling import proportion
from tubercle_analyses.prevalence.spec import PrevalenceSpec, Subgroup


def analyse(rows: pd.DataFrame, spec: PrevalenceSpec, results: Results) -> list[Estimate]:
    clusters = Clusters.of(rows, spec, results)
    order = np.argsort(clusters.of_row)
    weight = sampling_weights(rows, clusters)[order]
    sizes, cases, expected = (
        numbers(rows[n])[order] for n in ("participants", "cases", "expected")
    )
    for faulty, fault in (
        (sizes == 0, "no participants"),
        (cases > sizes, "more cases than people"),
    ):
        if faulty.any():
            raise TubercleError(
                "Community {communities} has {fault}. Correct it, or leave it out.",
                code="prevalence.impossible_counts",
                communities=map(Place, clusters.table.index[faulty]),
                fault=fault,
            )
    results.note(
        "Only counts per cluster are loaded, so nothing is imputed and there are no subgroups.",
        code="prevalence.counts_only",
    )
    domains: dict[str | None, np.ndarray] = {None: np.ones(len(clusters), bool)}
    if has_arms(rows):
        model, add_half = None, spec.empty_clusters == "add_half"
        tally = store.CommunityCounts(sizes, cases, cases[None], add_half=add_half)
        _compare(clusters, spec, tally, expected, results)
    else:
        model = national.COMPLETE_CASE
        national.require_variance(clusters)
        domains.update(national.strata(clusters).items())

    estimates = []
    for place, inside in domains.items():
        people, share = int(sizes[inside].sum()), weight * inside
        found = proportion((cases * share)[None], sizes * share, clusters.stratum, people)
        here = results.within(model=model, place=place)
        store.add_prevalence(here, found, people, cases[inside].sum())
        estimates.append(Estimate(found, model, "all", Subgroup(), place))
        if place is None:
            k = next_survey.add_variation(here, found, people, len(clusters)) if model else None
            if spec.next_survey:
                next_survey.add_size(results, spec.next_survey, found.value, k)
    national.note_unbounded(results, [each for each in estimates if not each.found.value])
    return estimates


def _compare(
    clusters: Clusters,
    spec: PrevalenceSpec,
    tally: store.CommunityCounts,
    expected: Array,
    results: Results,
) -> None:
    trial = Trial.of(clusters, spec, results)
    store.add_targets(results, clusters, trial, spec.target_participants)
    if tally.add_half and not tally.known.any():
        raise TubercleError(
            "The survey's arms cannot be compared, because it has no known case.",
            code="prevalence.no_known_case",
        )
    if (expected > 0).all():
        tally = replace(tally, expected=expected[None])
    else:
        results.note(
            "There is no adjusted ratio, which needs every cluster's expected cases.",
            code="prevalence.no_expected_cases",
        )
    withheld = store.add_adjusted(results, trial, tally) | store.add_arms(results, trial, tally)
    sparse.note_withheld(results, withheld, "everyone", is_main=True)
    store.add_communities(results, clusters, trial, tally)
    results.estimate("zero_correction", tally.correction, unit="cases")
    sparse.note_method(results, ["all"] if tally.has_empty else [], tally.add_half)
