"""Loading a DataFrame from a notebook."""

import hashlib
from datetime import date

import pandas as pd
import pyarrow as pa
import pytest

from support import rows
from tubercle import TubercleError


def test_its_rows_are_traced_by_name_digest_and_position(db):
    census = pd.DataFrame(
        {"place": ["Hill", "Lake", None], "period": 2023, "population": [8, 9, 7]}
    )
    census = pd.concat([census[:2].assign(period=year) for year in range(2010, 2023)] + [census])
    load = db.ingest("population", census, name="census")
    digest = hashlib.sha256(census.to_csv(index=False).encode()).hexdigest()
    assert rows(db, "select file, sha256 from load_files") == [("census (DataFrame)", digest)]
    traced = "select file, line from population_history where place = 'Lake' and period = '2023'"
    assert rows(db, traced) == [("census (DataFrame)", 28)]
    assert (load.added, list(db.findings(load.load_id)["line"])) == (28, [29])


def test_the_types_of_pandas_are_read_as_they_print(duck):
    counts = pd.DataFrame(
        {
            "place": pd.Categorical(["Hill", "Hill", "Lake"]),
            "period": pd.PeriodIndex(["2023Q1", "2023Q2", "2023Q1"], freq="Q"),
            "cases": [1234.0, 5, "7"],
        }
    )
    duck.ingest("notifications", counts.set_index(["place", "period"]))
    found = rows(duck, "select place, period, cases from notifications order by 1, 2")
    assert found == [("Hill", "2023Q1", 1234), ("Hill", "2023Q2", 5), ("Lake", "2023Q1", 7)]
    cases = {"case_id": [1.0, 2.0], "place": "Hill", "age": pd.array([30, None], "Int64")}
    cases["registered_on"] = pd.to_datetime(["2023-02-01", "2023-03-04"])
    duck.ingest("register", pa.Table.from_pandas(pd.DataFrame(cases)))
    found = rows(duck, "select case_id, registered_on, age from register order by 1")
    assert found == [("1", date(2023, 2, 1), 30), ("2", date(2023, 3, 4), None)]


def test_a_plan_keeps_the_data_as_it_was(duck):
    frame = pd.DataFrame({"place": ["Hill"], "period": [2023], "population": [8000]})
    plan = duck.plan("population", frame)
    frame.loc[0, "population"] = 1
    plan.apply()
    assert rows(duck, "select population from population") == [(8000,)]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ([pd.DataFrame([[1, 2]], columns=["place", "place"])], "one name of its own"),
        ([pd.DataFrame({"a": [1]})] * 2, "one DataFrame at a time"),
        ([pd.DataFrame(columns=["place", "period", "population"])], "no rows"),
        (["census.csv"], "name is for a DataFrame"),
    ],
)
def test_what_cannot_be_traced_is_refused(duck, files, message):
    with pytest.raises(TubercleError, match=message):
        duck.ingest("population", *files, name="census")
