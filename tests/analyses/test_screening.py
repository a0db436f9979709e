"""The screening analysis, by hand and against independent sums."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, strategies as st
from pytest import approx

from support import DATA, estimate, notes
from tubercle import TubercleError
from tubercle.report.disclosure import Protection, protected
from tubercle_analyses.screening.algorithms import follow
from tubercle_analyses.screening.cad import roc_area
from tubercle_analyses.screening.spec import Algorithm

HEADER = "place,period,risk_group,screened,confirmed"
TOTAL = {"model": "cascade", "place": None, "period": None}
XRAY = {"prevalence": 1000, "algorithms": {"a": {"screen": "xray_any", "confirm": "xpert"}}}
SCORES = st.lists(st.integers(0, 9), min_size=2, max_size=20)


@given(SCORES, SCORES)
def test_the_roc_area_and_its_error_are_those_of_every_pair(cases, others):
    pairs = (np.sign(np.subtract.outer(cases, others)) + 1) / 2
    variance = sum(pairs.mean(axis).var(ddof=1) / pairs.shape[1 - axis] for axis in (0, 1))
    counts = (np.bincount(each, minlength=10).astype(float) for each in (cases, others))
    assert roc_area(*counts) == approx((pairs.mean(), variance**0.5), abs=1e-12)


def test_the_interval_of_the_area_covers():
    rng, truth = np.random.default_rng(0), (1 + math.erf(1.2 / 2)) / 2
    covered = 0
    for _ in range(1_000):
        scores = rng.normal(1.2, 1, 60), rng.normal(0, 1, 400)
        area, se = roc_area(*(np.histogram(s, 500, (-6, 7))[0].astype(float) for s in scores))
        covered += abs(area - truth) < 1.96 * se
    assert 925 <= covered <= 970


@given(
    st.lists(st.floats(0, 1), min_size=4, max_size=4),
    st.sampled_from(["series", "parallel", "series_negative"]),
)
def test_an_algorithm_is_the_sum_over_every_pattern_of_results(chances, combine):
    diagnosed, taken = 0, dict.fromkeys("abcd", 0)
    for results in itertools.product((True, False), repeat=4):
        chance = math.prod(q if up else 1 - q for q, up in zip(chances, results, strict=True))
        for name, positive in zip("abc", results, strict=False):
            taken[name] += chance
            if combine == ("series_negative" if positive else "series"):
                break
        passed = (all if combine == "series" else any)(results[:3])
        taken["d"] += chance * passed
        diagnosed += chance * passed * results[3]
    algorithm = Algorithm(screen=list("abc"), combine=combine, confirm="d")
    found = follow(algorithm, dict(zip("abcd", map(np.float64, chances), strict=True)))
    assert found == (approx(diagnosed), approx(taken))


@pytest.mark.parametrize(
    "second", ["North,2024Q1,miners", "Hill,2024Q1,Total", "Hill,2024-02,miners", "North,2024,all"]
)
def test_a_total_beside_its_parts_is_refused(duck, csv, second):
    duck.ingest("places", csv("place,parent\nHill,North"))
    duck.ingest("screening_counts", csv(f"{HEADER}\nHill,2024Q1,miners,100,5\n{second},200,9"))
    with pytest.raises(TubercleError, match=r"(?=.*Hill, 2024Q1 \(miners\)).*twice"):
        duck.run("screening")


def test_the_spec_selects_rows_and_protection_hides_a_small_group(duck, csv):
    duck.ingest("places", csv("place,parent\nHill,North\nLake,North\nBay,South"))
    lines = ["Hill,2024Q1,Miners,1001,42", "Lake,2024Q2,miners,999,21", "Lake,2024Q2,youth,300,3"]
    lines += ["Bay,2024Q1,miners,50,9", "Hill,2023Q4,miners,70,9", "Hill,2024Q3,miners,70,9"]
    duck.ingest("screening_counts", csv("\n".join([HEADER, *lines])))
    run = duck.run("screening", {"places": "north", "first": "2024", "last": "2024Q2"})
    assert "screened 2,300 people and confirmed TB in 66, one for every 34.8" in run.answer
    assert estimate(run, "yield", subgroup="miners").value == approx(63 / 2000 * 1e5)
    shown = protected(run, Protection())
    assert estimate(shown, "yield", **TOTAL).value == approx(65 / 2300 * 1e5)
    for measure in ("confirmed", "yield", "yield_numerator", "number_needed_to_screen"):
        assert estimate(shown, measure, subgroup="youth").withheld


def test_usual_accuracies_are_assumptions(duck):
    run = duck.run("screening", XRAY)
    assert estimate(run, "true_positives").value == approx(1000 * 0.978 * 0.89)
    assert "assumed, not observed: sensitivity of xray any" in " ".join(run.caveats)
    assert "none is given for xray_any and xpert" in notes(run)


def test_a_threshold_s_accuracy_can_be_linked_into_an_algorithm(duck):
    duck.ingest("cad_readings", DATA / "screening" / "cad_partial.csv")
    duck.run("screening", name="pilot")
    where = {"run": "pilot", "subgroup": "threshold_50"}
    film = {key: {"estimate": where | {"measure": key}} for key in ("sensitivity", "specificity")}
    run = duck.run("screening", XRAY | {"tests": {"xray_any": film}})
    assert estimate(run, "true_positives").value == approx(1000 * 43 / 47 * 0.89)


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ({}, "nothing to analyse"),
        ({"algorithms": XRAY["algorithms"]}, "need a prevalence"),
        (XRAY | {"algorithms": {"a": {"screen": "xpret"}}}, 'algorithms.a.*Did you mean "xpert"'),
        (XRAY | {"algorithms": {"a": {"screen": "xpert", "confirm": "xpert"}}}, "a.*used twice"),
        (XRAY | {"algorithms": {"a": {}}}, "algorithms.a.*needs a test"),
        (XRAY | {"tests": {"lam": {"cost": 3}}}, "tests.lam needs a sensitivity"),
        (XRAY | {"tests": {"xpert": {"cost": -3}}}, "tests.xpert.cost is -3"),
    ],
)
def test_a_refusal_names_its_key(duck, csv, spec, words):
    duck.ingest("places", csv("place\nHill"))
    with pytest.raises(TubercleError, match=words):
        duck.run("screening", spec)


def test_readings_that_cannot_bear_a_threshold_are_named(duck, csv):
    header, lines = "person_id,score,reference", ["1,0.9,pos", "2,0.2,neg", "3,0.4,neg"]
    duck.ingest("cad_readings", csv("\n".join([header, *lines])))
    with pytest.raises(TubercleError, match="under two people whose reference result is positive"):
        duck.run("screening")
    duck.ingest("cad_readings", csv(f"{header}\n4,0.3,pos"))
    run = duck.run("screening")
    assert estimate(run, "auc").value == 0.75
    assert "under 30 cases" in notes(run) and "is above 1" in notes(run)


def test_a_person_whose_reading_is_in_two_sources_counts_once(duck, csv):
    header = "person_id,score,reference"
    duck.ingest("cad_readings", csv(f"{header}\n1,90,pos\n2,30,pos\n3,20,neg"), source="van")
    duck.ingest("cad_readings", csv(f"{header}\n1,90,pos\n4,40,neg"), source="clinic")
    run = duck.run("screening", {"prefer": ["van"]})
    assert [estimate(run, measure).value for measure in ("cases", "auc")] == [2, 0.75]
