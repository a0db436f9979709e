"""`simulate` against the R peer, and the properties that any solve must have."""

import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

from support import DATA
from tubercle import TubercleError
from tubercle_analyses.ipt import simulate


def read(name):
    return json.loads((DATA / "ipt" / name).read_text())


A = read("reference_A_params.json")


def worst_error(ours, reference):
    ours, reference = np.asarray(ours), np.asarray(reference)
    return (abs(ours - reference) / np.maximum(abs(reference), 1)).max()


@pytest.mark.parametrize("strategy", [0, 1, 2])
@pytest.mark.parametrize("name", "AB")
def test_every_cell_matches_the_reference(name, strategy):
    reference = pd.read_csv(DATA / "ipt" / f"reference_{name}_strategy{strategy}.csv")
    ours = simulate(read(f"reference_{name}_params.json"), strategy)
    assert list(ours.columns) == list(reference.columns)
    assert worst_error(ours, reference) <= 1e-5


@pytest.mark.parametrize("case", read("extreme_expected.json"), ids=lambda c: str(c["changes"]))
def test_stiff_and_extreme_parameters_match_the_peer(case):
    ours = simulate(A | case["changes"], 2)
    assert worst_error(ours[ours["year"].isin([1991, 2019, 2030])], case["rows"]) <= 1e-5


def test_the_largest_cure_below_one_is_the_limit_of_smaller_ones():
    limit = simulate(A | {"perc_cure": np.nextafter(1, 0)}, 2)
    assert (
        worst_error(limit.iloc[:, 22:], simulate(A | {"perc_cure": 1 - 1e-9}, 2).iloc[:, 22:])
        < 1e-5
    )


SHARE = st.floats(0, 1)
VARIED = st.fixed_dictionaries(
    {
        "pop_total": st.floats(2e5, 2e7),
        "beta_t1": st.floats(0, 30),
        "hivinc_s": st.floats(0, 1.5),
        "hiv_decline": st.floats(0, 2),
        "tb_cdr": st.floats(0, 0.9),
        "iota": st.floats(0, 20),
        "perc_adhr": st.floats(0.01, 1),
        "perc_cure": st.floats(0, 0.99999),
        **dict.fromkeys(["z", "q", "e", "m", "rho", "f_i", "x_h", "x_a"], SHARE),
    }
)


@settings(max_examples=40)
@given(VARIED)
def test_people_are_conserved_and_strategies_share_their_past(changes):
    paths = [simulate(A | changes, strategy) for strategy in range(3)]
    for path in paths:
        states, totals = path.loc[:, "S_p":"C_AIpost"], path.loc[:, "PT_ipt":]
        assert np.allclose(states.sum(axis=1), changes["pop_total"], rtol=1e-9)
        assert (states >= 0).all(axis=None)
        assert (totals.diff()[1:] >= -1e-6).all(axis=None)
        assert path[path["year"] <= 2018].equals(paths[0][path["year"] <= 2018])
    assert paths[0]["PT_ipt"].iloc[-1] == 0


def test_moving_every_date_moves_the_path():
    dates = {"hiv_start": 1985, "inc_start": 1999, "ipt_start": 2027}
    later = {
        "burn_in_years": A["burn_in_years"] - 9,
        "hiv_cdr_intercept": A["hiv_cdr_intercept"] - 9 * A["hiv_cdr_slope"],
    }
    reference = pd.read_csv(DATA / "ipt" / "reference_A_strategy1.csv")
    reference["year"] += 9
    assert worst_error(simulate(A | dates | later, 1), reference) <= 1e-5


@pytest.mark.parametrize(
    ("params", "strategy", "message"),
    [
        (A | {"perc_cure": 1}, 1, '"perc_cure": Input should be less than 1'),
        (A | {"mu": float("nan")}, 1, '"mu": Input should be a finite number'),
        (A | {"beta": 4}, 1, 'Did you mean "beta_t1"'),
        ({k: v for k, v in A.items() if k != "rho"}, 1, "required: rho"),
        (A | {"inc": A["inc"][1:]}, 1, "inc needs 28 values"),
        (A | {"hivinc_s": 20}, 1, "more adults than there are"),
        (A | {"hivinc_s": 20, "tx_death": 0.99999}, 1, "more adults than there are"),
        (A, 3, "strategy must be 0"),
    ],
)
def test_bad_parameters_are_refused(params, strategy, message):
    with pytest.raises(TubercleError, match=message):
        simulate(params, strategy)


def test_it_solves_where_no_cache_can_be_written(tmp_path):
    # Nothing can be made inside a file, even by root. Numba is told to look nowhere else.
    (blocked := tmp_path / "file").touch()
    nowhere = {
        "NUMBA_CACHE_DIR": str(blocked / "cache"),
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
    }
    script = f"""
from tubercle_analyses.ipt import flows, model, simulate
print(simulate({A}, 2)["TBinc"].iloc[-1], model.SOLVERS[flows.WITH_IPT].advance.stats.cache_path)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | nowhere, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    cases, cache = done.stdout.split()
    reference = pd.read_csv(DATA / "ipt" / "reference_A_strategy2.csv")
    assert float(cases) == pytest.approx(reference["TBinc"].iloc[-1], rel=1e-5)
    assert cache == "None"
