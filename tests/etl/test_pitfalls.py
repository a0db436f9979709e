"""The classic ways to misread a register, each with its right answer worked by hand."""

import json
from datetime import date

import pandas as pd
import pyreadstat
import pytest
import xlsxwriter

from support import rows
from tubercle import TubercleError
from tubercle_etl.mapping import Mapping
from tubercle_etl.readers import read_sheet

IN_2022 = {"period": "2022"}


def workbook(path, cells, **options):
    """Cells are values, or pairs of a number and its format."""
    with xlsxwriter.Workbook(path, options) as book:
        sheet = book.add_worksheet()
        for r, row in enumerate(cells):
            for c, cell in enumerate(row):
                value, style = cell if isinstance(cell, tuple) else (cell, "General")
                sheet.write(r, c, value, book.add_format({"num_format": style}))
    return path


def test_one_day_above_twelve_settles_the_order_of_a_column(column):
    read = column("registered_on", ["03/04/2022", "25/04/2022"])
    assert read["registered_on"] == [date(2022, 4, 3), date(2022, 4, 25)]
    assert "day_first" in read.notes


def test_an_unsettled_order_is_refused_until_declared(column):
    cells = ["03/04/2022", "05/06/2022"]
    with pytest.raises(TubercleError, match=r"03/04/2022 \(line 2\).*date_order"):
        column("registered_on", cells)
    assert column("registered_on", cells, date_order="month_first")["period"] == [
        "2022Q1",
        "2022Q2",
    ]


def test_mixed_orders_are_refused_with_their_lines(column):
    with pytest.raises(TubercleError, match=r"\(line 2\) has the day.*\(line 3\) the month"):
        column("registered_on", ["25/04/2022", "04/26/2022"])


def test_two_digit_years_never_put_a_birth_after_registration(read):
    got = read(
        "register",
        """
        id,born,registered,age
        A,14/07/58,02/03/22,
        B,14/07/21,02/03/22,
        C,14/07/21,02/03/22,100
        D,14/07/24,02/03/22,
        """,
    )
    assert got["registered_on"] == [date(2022, 3, 2)] * 4
    assert got["age"] == [63, 0, 100, 97]
    assert got.findings == [(3, "born_on", None)]
    assert "no century" in got.reasons


def test_serial_numbers_are_dates_but_a_bare_year_is_not(column):
    read = column("registered_on", ["44634", "15/03/2022", "2021"])
    assert read["registered_on"] == [date(2022, 3, 14), date(2022, 3, 15)]
    assert read.findings == [(4, "registered_on", "2021")]


@pytest.mark.parametrize("cell", [(43172, "dd/mm/yyyy"), 43172])
def test_a_workbook_says_which_date_system_it_uses(read, tmp_path, cell):
    cells = [["case_id", "registered_on"], ["A", cell]]
    path = workbook(tmp_path / "mac.xlsx", cells, date_1904=True)
    assert read("register", path)["registered_on"] == [date(2022, 3, 14)]


def test_serials_that_miss_their_period_by_four_years_are_refused(read, column):
    text = "case_id,registered_on,period\nA,43172,2022Q1"
    with pytest.raises(TubercleError, match="date_system"):
        read("register", text)
    with pytest.raises(TubercleError, match="date_system"):
        column("registered_on", ["43172", "2022-03-01"])
    assert read("register", text, date_system=1904)["registered_on"] == [date(2022, 3, 14)]


def test_identifiers_stay_text_unless_a_spreadsheet_has_spoilt_them(read, tmp_path):
    got = read("register", "tb_no,place\n11/2021,A\n44634,A\n2021-11-01,A\n1.23457E+11,A")
    assert (got["case_id"], got.rejected) == (["11/2021", "44634", "2021-11-01"], [5])
    cells = [["tb_no", "place"], [(44501, "mmm-yy"), "A"], [44634, "A"]]
    got = read("register", workbook(tmp_path / "ids.xlsx", cells))
    assert (got["case_id"], got.rejected) == (["44634"], [2])
    assert "turned into a date" in got.reasons


def test_ethiopian_dates_are_converted_when_declared(column):
    cells = ["10/03/2014", "30/06/2015", "05/13/2015", "06/13/2015", "06/13/2014"]
    read = column("registered_on", cells, calendar="ethiopian", date_order="day_first")
    expected = [date(2021, 11, 19), date(2023, 3, 9), date(2023, 9, 10), date(2023, 9, 11)]
    assert (read["registered_on"], read.rejected) == (expected, [6])


@pytest.mark.parametrize(
    ("cells", "constants"),
    [
        (["10/03/2014", "30/06/2015", "05/13/2015"], {}),
        (["10/03/2014", "05/13/2015"], {}),
        (["10/03/2014", "30/06/2014"], IN_2022),
    ],
)
def test_ethiopian_dates_are_refused_when_not(column, cells, constants):
    with pytest.raises(TubercleError, match='calendar = "ethiopian"'):
        column("registered_on", cells, constants=constants)


def test_ages_in_mixed_units_become_completed_years(read, column):
    assert column("age", ["34", "18m", "10d"])["age"] == [34, 1, 0]
    got = read("register", "id,age,unit\nA,34,years\nB,18,months\nC,200,days\nD,18,\nE,,")
    assert got["age"] == [34, 1, 0, None, None]
    assert [line for line, *_ in got.findings] == [5]
    assert "place" not in got.extract.rows.column_names


def test_impossible_ages_are_unknown_and_the_cases_still_count(read, column):
    cells = ["40", "-1", "999", "20"]
    assert column("age", cells)["age"] == [40, None, None, 20]
    assert column("age", cells).findings == [(3, "age", "-1"), (4, "age", "999")]
    assert column("age", cells, missing={"age": [-1, 999]}).findings == []
    got = read("register", "id,dob,registered_on\nA,2023-01-01,2022-03-02")
    assert (got["age"], got.reasons) == ([None], "is after registered_on")


@pytest.mark.parametrize(
    "spoilt", [("05-Sep", "Oct-14"), ("9-May", "14-Oct"), ("2022-05-09 00:00:00", "01/10/2014")]
)
def test_age_bands_that_became_dates_are_repaired_from_the_gap(read, spoilt):
    text = "age_band,cases\n0-4,3\n{},2\n{},4\n15-19,9".format(*spoilt)
    got = read("notifications", text, constants={"place": "A", **IN_2022})
    assert got["age_band", "cases"] == [("0-4", 3), ("5-9", 2), ("10-14", 4), ("15-19", 9)]
    assert "as 10-14" in got.notes


def test_a_band_that_fills_no_gap_is_refused(read):
    with pytest.raises(TubercleError, match=r"05-Sep \(line 3\).*codes.age_band"):
        read("notifications", "place,year,band,age_band,cases\nA,2022,x,0-4,3\nA,2022,x,05-Sep,2")


def test_leading_zeros_tell_identifiers_apart(read):
    got = read("register", "patient_id,place\n0071,A\n071,A\n71,A")
    assert got["case_id"] == ["0071", "071", "71"]


def test_na_is_a_place_and_not_a_count(read):
    text = "iso2,cases\nNA,12\nMW,NA\nZM,"
    got = read("notifications", text, columns={"place": "iso2"}, constants=IN_2022)
    assert (got["place", "cases"], got.findings) == ([("NA", 12)], [])


DICTIONARY = """
    Variable / Field Name,Form Name,Field Type,Field Label,"Choices, Calculations, OR Slider Labels",Text Validation Type OR Show Slider Number
    record_id,screen,text,Record ID,,
    hiv_pos,screen,yesno,HIV positive,,
    weight,screen,text,Weight,,number
    clinic,screen,dropdown,Clinic,"1, Hill | 2, Lake, east",
    sym,screen,checkbox,Symptoms,"cough, Cough | fever, Fever",
"""  # noqa: E501


def test_redcap_missing_codes_keep_their_reasons(read, csv):
    csv(DICTIONARY, "dictionary.csv")
    text = """
        record_id,hiv_pos,weight,clinic,screen_complete
        1,1,52,1,2
        2,0,UNK,2,2
        3,UNK,,7,2
        4,NASK,,,2
    """
    got = read("register", text, columns={"art": "hiv_pos", "age": "weight"})
    assert (got["art"], got["age"]) == ([True, False, None, None], [52, None, None, None])
    assert got.extract.reading["missing"] == {
        "age": {"unknown": 1},
        "art": {"unknown": 1, "not asked": 1},
    }
    assert got["facility"] == ["Hill", "Lake, east", None, None]
    assert got.findings == [(4, "facility", "7")]


@pytest.mark.parametrize("with_dictionary", [True, False])
def test_the_boxes_of_an_unopened_form_are_unanswered(csv, with_dictionary):
    if with_dictionary:
        csv(DICTIONARY, "dictionary.csv")
    text = "record_id,sym___cough,sym___fever,screen_complete\n1,1,1,2\n2,0,0,2\n3,0,0,0\n4,,,"
    assert read_sheet(csv(text), Mapping())["sym___cough"].to_pylist() == ["1", "0", None, None]


def test_stata_missing_values_are_not_numbers(read, tmp_path):
    frame = pd.DataFrame({"id": list("ABCD"), "age": [20, 40, "a", "b"]})
    pyreadstat.write_dta(
        frame,
        path := tmp_path / "cd4.dta",
        missing_user_values={"age": ["a", "b"]},
        variable_value_labels={"age": {"a": "not done", "b": "refused"}},
    )
    got = read("register", path)
    assert (got["age"], got.findings) == ([20, 40, None, None], [])
    assert "1 not done, 1 refused" in got.notes


def test_a_transfer_in_names_its_first_registration(duck, csv):
    text = """
        unit,tb_no,type,outcome
        A,A17,new,transferred out
        B,B05,transfer in from A17,cured
        B,B06,new,died
    """
    duck.ingest("register", csv(text), mapping={"constants": {"period": "2022Q1"}}, strict=True)
    assert rows(duck, "select case_id, transferred_from from register where transfer_in") == [
        ("B05", "A17")
    ]
    counts = "select place, cases from case_counts where case_type = 'all_forms' order by 1"
    assert rows(duck, counts) == [("A", 1), ("B", 1)]


def test_two_values_for_one_quarter_in_one_file_are_refused(duck, csv):
    with pytest.raises(TubercleError, match="shares its key"):
        duck.ingest("notifications", csv("unit,quarter,cases\nA,2022Q1,40\nA,2022Q1,42"))


def test_a_header_of_several_rows_is_unpivoted(read):
    text = "Quarterly report,,,,\nDistrict,New,,Relapse,\n,M,F,M,F\nHill,12,9,2,1"
    got = read("notifications", text, wide=["case_type", "sex"], constants=IN_2022)
    assert got["place", "case_type", "sex", "cases", "line"] == [
        ("Hill", "new", "male", 12, 4),
        ("Hill", "new", "female", 9, 4),
        ("Hill", "relapse", "male", 2, 4),
        ("Hill", "relapse", "female", 1, 4),
    ]
    with pytest.raises(TubercleError, match=r'wide = \["case_type", "sex"\]'):
        read("notifications", text, constants=IN_2022)


AREAS = "area,cases\nNorth,30\nHill,10\nLake,20\nSouth,7\nBay,7\nAll,37"


def test_unmarked_subtotals_are_refused_until_named(read):
    with pytest.raises(TubercleError, match=r'is 37.*up to 74.*totals = \["North", "South"\]'):
        read("notifications", AREAS, constants=IN_2022)
    got = read("notifications", AREAS, constants=IN_2022, totals=["North", "South"])
    assert (got["place", "cases"], got.reasons) == ([("Hill", 10), ("Lake", 20), ("Bay", 7)], "")
    assert len(read("notifications", AREAS, constants=IN_2022, totals=[]).records) == 6


def test_a_total_that_disagrees_is_reported(read):
    text = AREAS.replace("North,30", "North,31")
    got = read("notifications", text, constants=IN_2022, totals=["North", "South"])
    assert got.reasons == "the total on line 2 is 31, but its rows add up to 30"


def test_equal_sums_alone_drop_nothing(read):
    got = read("notifications", AREAS.removesuffix("\nAll,37"), constants=IN_2022)
    assert len(got.records) == 5
    assert got.extract.possible_totals == ["North", "South"]


def test_an_absent_dhis2_value_is_zero_only_in_a_complete_form(duck, csv, tmp_path):
    file = csv("orgUnit,period,value\nA,2022Q1,5\nA,2022Q3,4")
    counts = "select period, cases from notifications order by 1"
    duck.ingest("notifications", file)
    assert rows(duck, counts) == [("2022Q1", 5), ("2022Q3", 4)]
    forms = [
        {"organisationUnit": "A", "period": f"2022Q{n}", "completed": n < 4} for n in (1, 2, 3, 4)
    ]
    (tmp_path / "done.json").write_text(json.dumps({"completeDataSetRegistrations": forms}))
    duck.ingest("notifications", file, mapping={"completeness": "done.json"})
    assert rows(duck, counts) == [("2022Q1", 5), ("2022Q2", 0), ("2022Q3", 4)]


def test_a_complete_form_s_zero_does_not_yield_to_another_source_s_count(duck, csv, tmp_path):
    duck.ingest("notifications", csv("place,period,cases\nA,2022Q2,7"), source="paper")
    forms = [{"organisationUnit": "A", "period": "2022Q2", "completed": True}]
    (tmp_path / "done.json").write_text(json.dumps({"completeDataSetRegistrations": forms}))
    file = csv("orgUnit,period,value\nA,2022Q1,5")
    duck.ingest("notifications", file, mapping={"completeness": "done.json"})
    counts = "select source, cases from notifications where period = '2022Q2' order by 1"
    assert rows(duck, counts) == [("default", 0), ("paper", 7)]
