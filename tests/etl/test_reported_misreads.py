"""Thirty kinds of file that programmes have reported as misread, each in two shapes."""

import json
import tomllib
from datetime import date, datetime

import pytest
import xlsxwriter

from cases import FOLDER, names, tried
from support import rows, shared
from tubercle import TubercleError, registry

# Nothing in these files settles their reading, so they are refused or warned of until mapped.
AMBIGUOUS = {
    "coded-ages": {
        "columns": {
            "age": {"from": "NU_IDADE_N", "pattern": r"^\d(\d{3})$"},
            "age_unit": {"from": "NU_IDADE_N", "pattern": r"^(\d)\d{3}$"},
        },
        "codes": {"age_unit": {"2": "days", "3": "months", "4": "years"}},
    },
    "half-swapped-dates": {"swapped_dates": True},
    "midnight-in-utc": {"timezone": "Asia/Kolkata"},
    "nepali-years": {"calendar": "nepali", "date_order": "day_first"},
    "suppressed-counts": {"missing": {"cases": ["<5", "1-9"]}},
}


@pytest.mark.parametrize("name", names("files"))
def test_a_file_is_read_right_or_says_what_would_settle_it(name, duckdbs, tmp_path):
    found = tried("files", name, tmp_path, duckdbs.fresh())
    assert found.is_right or (name in AMBIGUOUS and found.says_why), found
    assert found.is_worded_right, found.outputs


@pytest.mark.parametrize("name", AMBIGUOUS)
def test_a_mapping_settles_it(name, duck):
    folder = FOLDER / "files" / name
    case = json.loads((folder / "case.json").read_text("utf-8"))
    _, dataset, file, *_ = case["steps"][0]
    given = folder / "mapping.toml"
    mapping = tomllib.loads(given.read_text("utf-8")) if given.exists() else {}
    for key, value in AMBIGUOUS[name].items():
        mapping[key] = mapping.get(key, {}) | value if isinstance(value, dict) else value
    duck.ingest(dataset, folder / file, mapping=mapping)
    found = [[str(v) if isinstance(v, date) else v for v in r] for r in rows(duck, case["query"])]
    assert found == case["right"]


def register(header, *cells):
    lines = (f"R{n},2023-02-1{n},Hill,{each}" for n, each in enumerate(cells))
    return "\n".join([f"case_id,registered_on,place,{header}", *lines])


def book(folder, *lines, sheet="Sheet1"):
    with xlsxwriter.Workbook(path := folder / "book.xlsx") as workbook:
        cells, day = workbook.add_worksheet(sheet), workbook.add_format({"num_format": "d/m/yy"})
        for row, line in enumerate(lines):
            for column, value in enumerate(line):
                cells.write(row, column, value, day if isinstance(value, datetime) else None)
    return path


@pytest.mark.parametrize(
    ("text", "columns", "expected"),
    [
        (
            register("Sex/Age", "F/27", "M/61", "m 8", "F-40"),
            ("sex", "age"),
            [("female", 27), ("male", 61), ("male", 8), ("female", 40)],
        ),
        (
            register("Age (years),Age (months),Age (days)", "52,,", ",14,", ",,20"),
            "age",
            [52, 1, 0],
        ),
        (register("age,age type", "3,years", "30,months", "12,days"), "age", [3, 2, 0]),
        (
            register("Male,Female,Died,Cured", "✓,,,✓", ",✓,✓,"),
            ("sex", "outcome"),
            [("male", "cured"), ("female", "died")],
        ),
        (
            register("patient type,transferred_from", "new,nil", "new,N/A", "relapse,xxx", "new,."),
            "transferred_from",
            [None] * 4,
        ),
        (
            register("Jenis Kelamin,Umur", "Laki-laki,٣٤", "Perempuan,๔๕"),
            ("sex", "age"),
            [("male", 34), ("female", 45)],
        ),
    ],
    ids=["age and sex", "ages in three", "unit", "ticks", "fillers", "Indonesian"],
)
def test_a_register_of_another_shape_settles_its_own_reading(read, text, columns, expected):
    assert read("register", text)[columns] == expected


@pytest.mark.parametrize(
    ("text", "mapping", "expected"),
    [
        ("Woreda,Quarter,Cases\nAdama,2023Q1,১২", {}, [("Adama", "2023Q1", 12)]),
        ("Kabupaten,Tahun,Bulan,Kasus\nBogor,2023,Agustus,7", {}, [("Bogor", "2023-08", 7)]),
        ("Provincia,Año,Trimestre,Casos\nLima,2023,3er,9", {}, [("Lima", "2023Q3", 9)]),
        ("place,year,reporting qtr no,cases\nHill,2023,3,5", {}, [("Hill", "2023Q3", 5)]),
        (
            "Report for March 2023\n\nplace,year,cases\nHill,2023,5\nLake,2023,6",
            {},
            [("Hill", "2023-03", 5), ("Lake", "2023-03", 6)],
        ),
        (
            "place,month,cases\nHill,06.01.16,3\nHill,07.01.16,4",
            {"period_type": "month", "date_order": "month_first"},
            [("Hill", "2016-06", 3), ("Hill", "2016-07", 4)],
        ),
        # Tir 2015 is 9 January to 7 February 2023, and Shrawan 2080 is 17 July to 17 August 2023.
        (
            "place,period,cases\nAdama,2015-05,3",
            {"calendar": "ethiopian"},
            [("Adama", "2023-01", 3)],
        ),
        ("place,period,cases\nJhapa,2080-04,3", {"calendar": "nepali"}, [("Jhapa", "2023-07", 3)]),
        ("place,period,cases\nTak,2566,3", {}, [("Tak", "2023", 3)]),
        ("place,year,cases\nPune,2023-24,3", {"year_starts": 4}, [("Pune", "2023April", 3)]),
        (
            "place,period,cases\nHill,2022,4\nLake,2022,\u2013\nTotal,2022,4",
            {},
            [("Hill", "2022", 4), ("Lake", "2022", 0)],
        ),
        (
            "place,period,,notes\nHill,2022,4,x",
            {"columns": {"cases": "column 3"}},
            [("Hill", "2022", 4)],
        ),
        (
            "Zona,Anno,Q1,Q2\nHill,2022,4,5",
            {"wide": ["period"], "columns": {"place": "Zona", "period": {"year": "Anno"}}},
            [("Hill", "2022Q1", 4), ("Hill", "2022Q2", 5)],
        ),
        (
            "Province,District,year,cases\nNorth,Hill,2022,4\nSouth,Hill,2022,5",
            {"columns": {"place": {"format": "{District} ({Province})"}}},
            [("Hill (North)", "2022", 4), ("Hill (South)", "2022", 5)],
        ),
        (
            "Returns of: Hill\n\nyear,cases\n2021,4\n2022,5",
            {"columns": {"place": {"title": ": (.+)"}}},
            [("Hill", "2021", 4), ("Hill", "2022", 5)],
        ),
        (
            "place,period,cases\nHill,2022,14\nLake,2022,*\nBay,2022,fewer than 5",
            {"missing": {"cases": ["*", "fewer than 5"]}},
            [("Hill", "2022", 14)],
        ),
    ],
)
def test_counts_of_another_shape(read, text, mapping, expected):
    assert read("notifications", text, **mapping)["place", "period", "cases"] == expected


@pytest.mark.parametrize(
    ("dataset", "text", "setting"),
    [
        ("register", register("age", "4033", "4061", "3006"), "--suggest-mapping"),
        ("register", "case_id,place,registered_on\n1,K,2080/04/15\n2,K,2080/05/20", "calendar"),
        (
            "register",
            "case_id,place,registered_on\n"
            + "\n".join(f"{n},K,2023-03-2{n} 21:00:00+00" for n in range(4)),
            "timezone",
        ),
        ("notifications", "place,year,epi week,cases\nHill,2023,W07,3", "add_up"),
        ("notifications", "place,week,cases\nHill,2023-05,3\nHill,2023-06,4", "period"),
        ("notifications", "place,year,cases\nHill,2009-10,3\nHill,2010-11,4", "year_starts"),
        ("notifications", "State,District,year,cases\nA,Hill,2022,4\nB,Hill,2022,5", "format"),
        ("notifications", "place,period,cases\nHill,2022,4\nLake,2022,-", "[codes.cases]"),
        ("notifications", "place,period,cases\nHill,2022,14\nLake,2022,≤4", "missing"),
        ("notifications", "place,period,cases\nHill,2081Q1,4", "calendar"),
    ],
)
def test_a_doubt_names_the_setting_that_decides_it(read, dataset, text, setting):
    try:
        found = read(dataset, text)
        said = f"{found.notes} {found.reasons}"
        assert found.reasons, "a note alone would pass --strict"
    except TubercleError as refusal:
        said = str(refusal)
    assert setting in said


def test_the_quarter_may_be_in_a_sheet_s_name(read, tmp_path):
    path = book(tmp_path, ["District", "Year", "Cases"], ["Hill", 2023, 31], sheet="Q3")
    assert read("notifications", path)["period"] == ["2023Q3"]


def test_dates_that_a_spreadsheet_swapped_in_the_last_quarter(read, tmp_path):
    days = [date(2022, month, day) for month in (10, 11, 12) for day in (2, 5, 7, 15, 21, 28)]
    cells = [datetime(2022, d.day, d.month) if d.day <= 12 else f"{d:%d/%m/%Y}" for d in days]
    lines = [[f"R{n}", "Hill", cell] for n, cell in enumerate(cells)]
    path = book(tmp_path, ["case_id", "place", "registered_on"], *lines)
    assert read("register", path)["registered_on"] == days
    assert read("register", path, swapped_dates=False)["registered_on"][0] == date(2022, 2, 10)


def test_dividers_in_another_language_are_not_patients(read):
    text = (
        "case_id,registered_on,place\nEnero 2023,,\n1,2023-01-15,Hill\nFEBRERO,,\n2,2023-02-15,Hill"
    )
    found = read("register", text)
    assert (found["case_id"], found.rejected) == (["1", "2"], [])


def test_a_row_s_line_can_be_its_key(read, csv):
    path = csv("registered_on,place\n2023-01-15,Hill\n2023-01-15,Hill", "north.csv")
    assert read("register", path, columns={"case_id": {"row": True}})["case_id"] == [
        "north:2",
        "north:3",
    ]


def test_a_user_adds_words_of_their_own(read, csv, tmp_path, monkeypatch):
    text = "case_id,period,place,Jinsia\n1,2023Q1,Moshi,Mke\n2,2023Q1,Moshi,Mume"
    words = '[headers.all]\nsex = "jinsia"\n[codes.sex]\nmale = "mume"\nfemale = "mke"'
    csv(words, "words/sw.toml")
    assert read("register", text, vocabulary="words/sw.toml")["sex"] == ["female", "male"]
    monkeypatch.setenv("TUBERCLE_VOCABULARY", str(tmp_path / "words"))
    assert read("register", text)["sex"] == ["female", "male"]
    csv('[codes.sex]\nmail = "mume"', "words/sw.toml")
    with pytest.raises(TubercleError, match=r'Did you mean "codes\.sex\.male"'):
        read("register", text)


@pytest.mark.parametrize("name", ["coded-ages", "midnight-in-utc", "tick-columns"])
def test_a_suggested_mapping_proposes_the_reading(name):
    folder = FOLDER / "files" / name
    given = folder / "mapping.toml"
    mapping = tomllib.loads(given.read_text("utf-8")) if given.exists() else {}
    draft = registry.dataset("register").suggest_mapping(folder / "register.csv", mapping)
    wanted = {"coded-ages": "age_unit", "midnight-in-utc": "+05:30", "tick-columns": "ticks"}
    assert wanted[name] in draft


def test_tabnet_s_tables_load_unedited(duck):
    folder = shared("extracts/tabnet")
    duck.ingest("notifications", folder / "casos_br.csv", mapping="tabnet_months", strict=True)
    duck.ingest("notifications", folder / "casos_idade.csv", mapping="tabnet_ages", strict=True)
    totals = "select place, count(*), sum(cases) from case_counts group by 1 order by 1"
    assert rows(duck, totals) == [("354850 Santos", 7, 2875), ("Brasil", 84, 623_995)]
    assert rows(duck, "select cases from case_counts where period = '2020-05'") == [(5643,)]
    run = duck.run("indicators", {"places": "354850 Santos"})
    children = run.estimates.query("measure == 'notifications' and subgroup == 'age_band=0-14'")
    assert children["value"].sum() == 112


def test_a_quarter_of_a_fiscal_year_is_counted_from_its_first_month(duck, csv):
    cells = ["Q4 2024/25", '"Quarter 1, FY 2025/2026"', "2025-26 Q3", "Feb 2023/24"]
    lines = (f"Hill,{cell},{cases}" for cases, cell in enumerate(cells, start=1))
    file = csv("\n".join(["district,period,cases", *lines]))
    with pytest.raises(TubercleError, match="part of a fiscal year"):
        duck.ingest("notifications", file)
    duck.ingest("notifications", file, mapping={"year_starts": 7})
    periods = duck.sql("select period from notifications order by cases")["period"]
    assert list(periods) == ["2025Q2", "2025Q3", "2026Q1", "2024-02"]
