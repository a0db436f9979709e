"""Files that would load without complaint, and give a wrong number."""

import json
import unicodedata
from datetime import date

import pytest
import xlsxwriter

from tubercle import TubercleError
from tubercle_etl.datasets.register import REGISTER


def test_equal_counts_of_two_teams_are_not_a_repeat(read):
    text = """
        district,team,period,cases
        Hill,North,2022Q1,4
        Hill,South,2022Q1,4
        Lake,Shore,2022Q1,7
        Lake,Shore,2022Q1,7
    """
    got = read("notifications", text)
    assert got.rejected == [2, 3]
    assert 'differs under "team"' in got.reasons
    assert "North" not in got.reasons
    by_clinic = read("notifications", text, columns={"place": "team"})
    assert by_clinic["place"] == ["North", "South", "Shore", "Shore"]


def test_the_totals_of_two_regions_are_not_parts_of_one_count(read):
    text = """
        zone,district,year,cases
        North,Hill,2022,4
        North,Total,2022,4
        South,Bay,2022,7
        South,Total,2022,7
    """
    got = read("notifications", text)
    assert (got["place"], got.reasons) == (["Hill", "Bay"], "")


def test_parts_are_added_up_only_if_all_are_sound(read):
    text = """
        district,clinic,period,cases
        Hill,North,2022Q1,4
        Lake,Shore,2022Q1,7
        Hill,South,2022Q1,4
        Lake,Isle,2022Q1,some
        Bay,Port,2022Q1,2
        Bay,Total,2022Q1,2
    """
    got = read("notifications", text, add_up="clinic")
    assert (got["place", "cases"], got.rejected) == ([("Hill", 8)], [3, 5, 6, 7])


def test_dhis2_categories_with_equal_values_are_not_a_repeat(read):
    cell = {"dataElement": "all_forms", "period": "2022Q1", "orgUnit": "Hill", "value": "4"}
    values = [cell | {"categoryOptionCombo": sex} for sex in ("m", "f")]
    assert read("notifications", json.dumps({"dataValues": values}).encode()).rejected == [1, 2]


def test_a_deleted_dhis2_value_is_not_loaded_from_csv(read):
    text = """
        dataelement,period,orgunit,value,deleted
        all_forms,2022Q1,Hill,4,true
        all_forms,2022Q1,Lake,5,null
    """
    assert read("notifications", text)["place", "cases"] == [("Lake", 5)]


def test_an_odk_submission_that_is_not_decrypted_is_rejected(read):
    text = """
        SubmissionDate,case_id,place,period,KEY,Status
        2022-01-05,A1,Hill,2022Q1,uuid:1,
        2022-01-06,,,,uuid:2,not decrypted
    """
    got = read("register", text)
    assert (got["case_id"], got.rejected) == (["A1"], [3])


@pytest.mark.parametrize("order", [1, -1])
def test_a_nation_above_or_below_its_districts_is_a_finding_until_placed(duck, csv, order):
    lines = ["Examplia,2022,19", "Hill,2022,4", "Lake,2022,8", "Bay,2022,7"][::order]
    file = csv("\n".join(["district,year,cases", *lines]))
    with pytest.raises(TubercleError, match="Examplia: each equals the sum"):
        duck.ingest("notifications", file, strict=True)
    duck.ingest("places", csv("place,parent\nHill,Examplia\nLake,Examplia\nBay,Examplia"))
    assert duck.ingest("notifications", file, strict=True).added == 4


@pytest.mark.parametrize(
    ("cell", "origin"),
    [
        ("transfer in from A17", "A17"),
        ("Transfer in (A17)", "A17"),
        ("transferred in A17/22", "A17/22"),
        ("TI from Bay", None),
        ("T/I", None),
        ("transféré de 17", "17"),
    ],
)
def test_a_transfer_is_one_however_it_is_written(column, cell, origin):
    record, other = column("patient_type", [cell, "new"]).records
    assert (record["transfer_in"], other["transfer_in"]) == (True, False)
    assert record.get("transferred_from") == origin


def test_an_origin_makes_a_transfer_unless_a_column_says_not(read, column):
    assert column("transferred_from", ["A17", "", "NA"])["transfer_in"] == [True, None, None]
    text = "case_id,place,transferred_from,transfer_in\nB1,Bay,A17,no\nB2,Bay,A18,"
    assert read("register", text)["transfer_in"] == [False, True]


def test_people_without_a_number_do_not_share_one(read):
    cells = ["N/A", "unknown", "-", "NA", "17"]
    got = read("register", "\n".join(["case_id,place,age", *(f"{c},Hill,30" for c in cells)]))
    assert (got["case_id"], got.rejected) == (["NA", "17"], [2, 3, 4])


def test_an_accent_typed_two_ways_is_one_identifier(read):
    forms = (unicodedata.normalize(form, "É17") for form in ("NFC", "NFD"))
    got = read("register", "\n".join(["case_id,place", *(f"{form},Hill" for form in forms)]))
    assert got["case_id"] == ["É17", "É17"]


def test_a_blank_part_of_a_key_is_named(read):
    text = "case_id,place,facility\n1,Hill,North\n2,Hill,"
    assert "facility is blank" in read("register", text, key=["facility", "case_id"]).reasons


def test_arms_and_clusters_typed_several_ways_stay_whole(read):
    text = "id,cluster,arm\n1,7,Control\n2,7.0,Control\n3,7,CONTROL\n4,8,Screening"
    assert read("survey", text)["community", "arm"] == [*[("7", "Control")] * 3, ("8", "Screening")]


def test_na_in_a_table_of_places_is_a_place_only_if_it_is_listed(read):
    got = read("places", "place,parent,same_as\nExamplia,NA,NA\nHill,Examplia,Hill")
    assert got["parent", "same_as"] == [(None, None), ("Examplia", None)]
    assert read("places", "place,parent\nNA,\nKhomas,NA")["parent"] == [None, "NA"]


def test_a_day_to_come_is_a_finding(column):
    ahead = f"{date.today().year + 40}-03-01"
    got = column("registered_on", ["2022-03-01", ahead])
    assert got.findings == [(3, "registered_on", ahead)]


def test_financial_years_are_not_months(read):
    text = "district,year,cases\nHill,2009-10,4\nHill,2010-11,5"
    with pytest.raises(TubercleError, match="month or a fiscal year"):
        read("notifications", text)
    assert read("notifications", text, period_type="month")["period"] == ["2009-10", "2010-11"]
    assert read("notifications", "district,year,quarter,cases\nHill,2011-12,Q1,5").rejected == [2]


def test_a_year_with_grouped_digits_is_read(read):
    assert read("population", 'place,year,population\nHill,"2,021",9')["period"] == ["2021"]


def test_a_unit_in_a_header_is_not_a_hint(read):
    with pytest.raises(TubercleError, match="no column for population"):
        read("population", "place,year,Population (thousands/mid-year)\nHill,2021,310")


def test_numbers_typed_as_text_in_a_workbook_may_have_commas(read, tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "hiv.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["place", "year", "incidence"])
        for row, cell in enumerate(["6,3", 1.234, "2,5"], 1):
            sheet.write_row(row, 0, ["Hill", 2020 + row, cell])
    assert read("hiv", path)["incidence"] == [6.3, 1.234, 2.5]


def test_a_workbook_s_text_with_three_decimals_is_not_guessed(read, tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "hiv.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["place", "year", "incidence"])
        sheet.write_row(1, 0, ["Hill", 2020, "2.500"])
    with pytest.raises(TubercleError, match="decimal mark or group thousands"):
        read("hiv", path)


def test_a_prevalence_may_have_its_sign_but_a_fraction_is_a_finding(read):
    got = read("hiv", "place,year,prevalence\nHill,2020,8.5%\nLake,2020,0.9")
    assert (got["prevalence"], got.reasons) == ([8.5, 0.9], "")
    assert "under 1%" in read("hiv", "place,year,prevalence\nHill,2020,0.085").reasons


@pytest.mark.parametrize(("day", "odd"), [("2004-03-20", True), ("2013-12-20", False)])
def test_a_year_far_from_the_others_is_a_finding(read, day, odd):
    lines = [f"{n},2014-03-15,Hill" for n in range(1, 60)]
    got = read("register", "\n".join(["case_id,registered_on,place", *lines, f"60,{day},Hill"]))
    assert ("check the year" in got.reasons, got.rejected) == (odd, [])


def test_a_ditto_mark_is_not_a_place(read):
    assert read("register", "case_id,place\n1,Hill\n2,''\n3,-do-").rejected == [3, 4]


def test_a_dash_beside_words_is_not_a_negative_test(column):
    assert column("hiv", ["Pos", "-"]).findings == [(3, "hiv", "-")]
    assert column("hiv", ["+", "-"])["hiv"] == ["positive", "negative"]


def test_age_bands_that_share_an_end_are_pointed_out(read):
    got = read("population", "place,year,age,population\nA,2022,0-15,1\nA,2022,15+,1")
    assert "end and start at 15" in got.notes


@pytest.mark.parametrize("place", ["曇加表コキゲゲ", "兇碩表ォィウズ"])
def test_a_two_byte_script_is_not_read_as_accents(read, place):
    with pytest.raises(TubercleError, match="cp932"):
        read("register", f"case_id,place\n1,{place}\n".encode("cp932"))


def test_a_row_with_only_a_name_is_pointed_out_unquoted(read):
    got = read("register", "name,case_id,place\nAnn,1,Hill\nBeth,,\nCara,3,Hill")
    assert "having nothing to load: line 3" in got.notes
    assert "Beth" not in got.notes


def test_rows_that_are_not_read_settle_nothing_about_dates(read):
    text = "case_id,place,date\n1,Hill,04/26/2022\n2,Lake,03/04/2022"
    with pytest.raises(TubercleError, match="day or the month first"):
        read("register", text, where={"place": "Lake"})


def test_a_suggestion_offers_no_names_and_no_codes_that_are_known(csv):
    draft = REGISTER.suggest_mapping(csv("Serial,Name,HIV\n1,Ann,Pos\n2,Beth,R"), {})
    assert '# "R" = ""' in draft
    assert '"Pos"' not in draft
    assert '= "Name"' not in draft


def test_the_demo_s_corrected_quarter_mends_the_messy_one(duck, tmp_path):
    _, messy, corrected = REGISTER.write_demo(tmp_path)
    first = duck.ingest("register", messy)
    second = duck.ingest("register", corrected, strict=True)
    lost_cells = sum(each.count for each in first.findings if each.severity == "warning")
    assert first.rejected > 0
    assert second.added == first.rejected + 25  # and the cases that Hill had left out
    assert 0 < second.changed <= lost_cells


def test_a_district_is_not_taken_for_the_province_of_its_name(read):
    text = "Província,Distrito\nTete,Tete\nTete,Moatize\nNiassa,Cuamba"
    with pytest.raises(TubercleError, match=r'\[codes.parent\].*"Tete" = "Tete province"'):
        read("places", text)
    got = read("places", text, codes={"parent": {"Tete": "Tete province"}})
    assert got["parent"] == ["Tete province", "Tete province", "Niassa"]
    # With one province alone, the row could also be the top of the hierarchy.
    assert read("places", text.rpartition("\n")[0]).findings == [(2, "parent", "Tete")]


@pytest.mark.parametrize(
    ("dataset", "text", "scale", "values"),
    [
        ("population", "place,year,population\nA,2020,1.234\nB,2020,60", 1000, [1234, 60_000]),
        ("hiv", "place,year,prevalence\nA,2020,0.07\nB,2020,8", 100, [7, None]),
        ("hiv", "place,year,on_art\nA,2020,1.5\nB,2020,0.0001", 1000, [1500, None]),
        ("life_table", "age,qx\n99,412.5\n100+,1000", 0.001, [0.4125, 1]),
    ],
)
def test_numbers_in_another_unit_are_scaled_and_then_checked(read, dataset, text, scale, values):
    name = text.partition("\n")[0].split(",")[-1]
    assert read(dataset, text, scale={name: scale})[name] == values


def test_months_of_supply_do_not_pass_for_days(read):
    text = "patient_id,visit_on,regimen,place,days\nA,2022-01-05,INH,X,1\nA,2022-02-05,INH,X,3"
    assert "under a week" in read("emr", text).reasons
    got = read("emr", text, scale={"days_dispensed": 30})
    assert (got["days_dispensed"], got.reasons) == ([30, 90], "")


def test_only_a_number_can_be_scaled(read):
    with pytest.raises(TubercleError, match="`scale` does not apply to age"):
        read("register", "case_id,place,age\n1,Hill,12", scale={"age": 12})


def test_a_transfer_from_nowhere_in_particular_is_still_not_a_new_case(column):
    got = column("patient_type", ["Transferido de", "Transfer from", "Transféré de B17", "Novo"])
    assert got["transfer_in", "transferred_from"] == [
        (True, None),
        (True, None),
        (True, "B17"),
        (False, None),
    ]


def test_a_code_that_is_lost_says_so_and_how_to_keep_it(read, column):
    assert "so is left blank; say what it means under [codes]" in column("hiv", ["D"]).reasons
    rejected = read("register", "case_id,place,registered_on\n1,Hill,soon")
    assert rejected.rejected == [2]
    assert "left blank" not in rejected.reasons


def test_a_survey_keeps_its_positive_answers_in_any_language(read):
    text = """
        id,Conglomerado,Sexo,Idade,Raio X,outcome
        1,1,Feminino,30,Anormal,Sim
        2,1,Masculino,41,Normal,Não
    """
    assert read("survey", text)["sex", "age", "xray", "outcome"] == [
        ("female", 30, "abnormal", "tb"),
        ("male", 41, "normal", "not_tb"),
    ]
