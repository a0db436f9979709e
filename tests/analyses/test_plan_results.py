"""Sums that the plan makes over its districts, worked by hand."""

import numpy as np
from pytest import approx

from tubercle.results import Results
from tubercle_analyses.plan.country import Area
from tubercle_analyses.plan.fit import FIGURES
from tubercle_analyses.plan.fit_results import compare_prevalence
from tubercle_analyses.plan.model import Population
from tubercle_analyses.plan.population import Stated, pooled


def test_the_nation_has_as_many_on_art_as_its_districts_together():
    districts = [
        Stated(adults={2020.5: 1000}, hiv={2020.5: hiv}, on_art={2020.5: on_art})
        for hiv, on_art in ((0.1, 90), (0.02, 10))
    ]
    assert pooled(districts, Stated()).on_art == {2020.5: approx(100)}


def test_districts_count_by_their_adults_against_the_nation_s_prevalence():
    def place(adults, prevalence):
        people = Population(2023, np.full(2, adults), np.zeros(2), np.zeros(2))
        return Area("A", people, {}, []), np.full((1, 1, len(FIGURES)), prevalence)

    districts = [place(9000, 100), place(1000, 1100)]  # 9 and 11 people with TB
    compare_prevalence(results := Results(), place(10_000, 250), districts, 2023)
    assert results.tables()["estimates"]["value"].to_pylist() == [approx(20 / 25)]
