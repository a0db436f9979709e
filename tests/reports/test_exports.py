"""Exports, read back by other libraries."""

import json
from contextlib import contextmanager

import openpyxl
import pandas as pd
import pytest
from pyarrow import parquet

import tubercle
from markov_models import TWO_WAYS, changed
from support import write_csv
from tubercle.report.spreadsheets import write_table

pytestmark = pytest.mark.slow

COUNTS = "place,period,cases\nHill,2022,123\nLake,2022,3\nBaía,2022,0"
FORMULAS = ["=1+1", "+A1", "-A1", "@SUM(A1)", "{=1+1}", "\t=1+1", "<r><t>x</t></r>", "mailto:a"]


@pytest.fixture(scope="module")
def loaded(duckdbs, tmp_path_factory):
    db = tubercle.connect(duckdbs.fresh())
    db.ingest("notifications", write_csv(tmp_path_factory.mktemp("in") / "counts.csv", COUNTS))
    db.run("indicators")
    db.run("markov", changed(TWO_WAYS, sensitivity__draws=20, sensitivity__evppi=False))
    return db


@pytest.fixture
def exported(loaded, cli, tmp_path):
    def export(run, name, *options):
        cli(loaded, "export", run, "--out", tmp_path / name, *options)
        return tmp_path / name

    return export


def read(path):
    if path.suffix == ".xlsx":
        return pd.read_excel(path, "Estimates", engine="openpyxl")
    return pd.read_csv(path) if path.suffix == ".csv" else parquet.read_table(path).to_pandas()


@pytest.mark.parametrize("suffix", ["xlsx", "csv", "parquet"])
def test_counts_come_back_exact_or_protected(exported, suffix):
    def cases(*options):
        rows = read(exported("indicators", f"out.{suffix}", *options))
        return rows.query("measure == 'notifications' and subgroup == 'all'").set_index("place")

    assert cases()["value"].to_dict() == {"Baía": 0, "Hill": 123, "Lake": 3}
    safe = cases("--protect")
    assert safe["value"].fillna(-1).to_dict() == {"Baía": 0, "Hill": 125, "Lake": -1}
    assert safe["withheld"].to_dict() == {"Baía": False, "Hill": False, "Lake": True}
    assert list(cases("--threshold", 2, "--round", 10)["value"]) == [0, 120, 10]


@pytest.mark.parametrize("table", ["estimates", "draws", "curves"])
def test_every_digit_of_every_table_is_kept(loaded, exported, table):
    stored = getattr(loaded.show("markov"), table)["value"].fillna(-1).tolist()
    in_csv = pd.read_csv(
        exported(2, "a.csv", "--table", table),
        converters={"value": lambda text: float(text or "nan")},
    )
    in_parquet = read(exported(2, "a.parquet", "--table", table))
    assert in_csv["value"].fillna(-1).tolist() == in_parquet["value"].fillna(-1).tolist() == stored
    assert set(in_csv["run_id"]) == {2}


def test_a_workbook_is_formatted_and_says_where_it_came_from(loaded, exported):
    book = openpyxl.load_workbook(exported("markov", "model.xlsx"))
    assert book.sheetnames == ["Headline", "Estimates", "Curves", "Draws", "Notes", "Provenance"]
    sheet = book["Headline"]
    assert sheet["A1"].font.bold and sheet.freeze_panes == "A2"
    rows = pd.DataFrame(list(sheet.values)[1:], columns=next(sheet.values))
    assert rows.query("measure == 'icer' and scenario == 'b'")["value"].item() == 50
    facts = dict(book["Provenance"].values)
    assert facts["Digest of the results"] == loaded.show("markov").digest
    assert facts["Spec: cycles"] == "1"


def test_protection_leaves_out_the_spec_and_digests_that_a_guess_could_be_tried_on(
    loaded, exported
):
    run = loaded.show("indicators")
    for options, present in (((), True), (("--protect",), False)):
        sheet = openpyxl.load_workbook(exported(1, "a.xlsx", *options))["Provenance"]
        metadata = parquet.read_schema(exported(1, "a.parquet", *options)).metadata[b"tubercle"]
        for facts in (str(list(sheet.values)), str(json.loads(metadata))):
            for secret in (run.digest, run.files["sha256"][0], "Spec"):
                assert (secret in facts) == present
            assert "counts.csv" in facts


def test_formulas_stay_text(tmp_path):
    frame = pd.DataFrame({"place": FORMULAS, "value": -1.5})
    for name in ("a.xlsx", "a.csv"):
        write_table(tmp_path / name, frame, "Places")
    cells = openpyxl.load_workbook(tmp_path / "a.xlsx")["Places"]["A"][1:]
    assert [cell.value for cell in cells] == FORMULAS
    assert {(cell.data_type, cell.hyperlink) for cell in cells} == {("s", None)}
    rows = pd.read_csv(tmp_path / "a.csv")
    assert not rows["place"].str.lstrip().str.match("[-=+@]").any()
    assert list(rows["place"].str.removeprefix("'")) == FORMULAS
    assert set(rows["value"]) == {-1.5}


@contextmanager
def files_limited_to(size):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("name", ["a.xlsx", "a.csv", "a.parquet", "a.html"])
def test_an_existing_file_survives_a_full_disk(loaded, cli, tmp_path, monkeypatch, name):
    monkeypatch.setattr("sys.dont_write_bytecode", True)  # the limit would leave it cut short
    (path := tmp_path / name).write_text("last quarter")
    command = "report" if name == "a.html" else "export"
    with files_limited_to(500):
        result = cli(loaded, command, "indicators", "--out", path, status=1)
    assert f"Cannot write {path}" in result.stderr
    assert path.read_text() == "last quarter"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["export", 1, "--out", "a.xls"], "end its name in .xlsx"),
        (["export", 9, "--out", "a.csv"], "There is no run 9"),
        (["export", 1, "--out", "a.csv", "--round", 1], "rounding to at least 2"),
        (["report", 1, "--out", "site"], "a file that ends in .html"),
        (["report", "--out", "a.html"], "or a folder, with no run"),
    ],
)
def test_a_wrong_request_is_explained(loaded, cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    assert message in cli(loaded, *arguments, status=1).stderr
    assert not list(tmp_path.iterdir())
