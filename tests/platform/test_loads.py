import hashlib
from datetime import UTC, date, datetime

import pytest

import tubercle
from support import rows
from tubercle import TubercleError
from tubercle.api import Database

pytestmark = pytest.mark.slow


def tallies(load):
    return load.added, load.changed, load.unchanged, load.removed, load.rejected


def cases(count, period="2022Q1", start=1, place="Hill"):
    return "\n".join(f"C{n},{period},{place}" for n in range(start, start + count))


HEADER = "case_id,period,place\n"


def test_a_resent_quarter_replaces_its_count_and_keeps_the_old_one(db, csv):
    db.ingest("notifications", csv("place,period,cases\nA,2022Q1,40"))
    second = csv("place,period,cases\nA,2022Q1,42\nA,2022Q2,35", "second.csv")
    assert tallies(db.ingest("notifications", second)) == (1, 1, 0, 0, 0)
    assert tallies(db.ingest("notifications", second)) == (0, 0, 2, 0, 0)
    assert rows(db, "select sum(cases) from notifications") == [(77,)]
    assert rows(db, "select sum(cases) from notifications", as_of=1) == [(40,)]
    history = "select cases, valid_from, valid_to, file, line from notifications_history order by 1"
    assert rows(db, history) == [
        (35, 2, None, "second.csv", 3),
        (40, 1, 2, "file1.csv", 2),
        (42, 2, None, "second.csv", 2),
    ]
    digest = hashlib.sha256(second.read_bytes()).hexdigest()
    assert rows(db, "select sha256 from load_files where load_id = 2") == [(digest,)]


def test_an_absent_column_keeps_its_value_and_a_blank_cell_clears_it(db, csv):
    db.ingest("register", csv("case_id,registered_on,place,sex,age\nA,2022-02-03,Hill,M,30"))
    load = db.ingest("register", csv("case_id,outcome,age\nA,cured,"))
    assert tallies(load) == (0, 1, 0, 0, 0)
    assert rows(db, "select registered_on, period, sex, age, outcome from register") == [
        (date(2022, 2, 3), "2022Q1", "male", None, "cured")
    ]


def test_required_columns_bind_only_new_keys(db, csv):
    db.ingest("register", csv(HEADER + cases(10)))
    outcomes = "\n".join(f"C{n},died" for n in range(1, 12))
    assert tallies(db.ingest("register", csv("case_id,outcome\n" + outcomes))) == (0, 10, 0, 0, 1)
    assert rows(db, "select line, key, severity from findings") == [(12, "C11", "error")]


def test_files_of_one_load_may_each_give_some_columns(db, csv):
    db.ingest("register", csv("case_id,period,place,age,outcome\nOLD,2022Q1,Hill,50,died"))
    registrations = csv("case_id,period,place,age\nA,2022Q1,Hill,30\nOLD,2022Q1,Hill,51")
    load = db.ingest("register", csv("case_id,outcome\nA,cured"), registrations)
    assert tallies(load) == (1, 1, 0, 0, 0)
    assert rows(db, "select case_id, age, outcome from register order by 1") == [
        ("A", 30, "cured"),
        ("OLD", 51, "died"),
    ]


def test_each_source_has_its_own_rows(db, csv):
    db.ingest("register", csv(HEADER + cases(2)), source="north")
    assert db.ingest("register", csv(HEADER + cases(1)), source="south", replace=True).added == 1
    assert rows(db, "select count(*) from register") == [(3,)]


def test_a_bad_optional_value_is_a_warning_and_a_bad_required_one_rejects(db, csv):
    good = "\n".join(f"C{n},2022Q1,Hill,30,Jo" for n in range(9))
    file = csv(f"case_id,period,place,age,name\nA,2022Q1,Hill,-1,Jo\nB,soon,Hill,3,Jo\n{good}")
    with pytest.raises(TubercleError, match="--strict"):
        db.ingest("register", file, strict=True)
    load = db.ingest("register", file)
    assert (load.added, load.rejected, load.ignored_columns) == (10, 1, ["name"])
    assert rows(
        db, "select load_id, line, key, field, value, severity from findings order by 2"
    ) == [
        (1, 2, "A", "age", "-1", "warning"),
        (1, 3, "B", "period", "soon", "error"),
    ]
    assert rows(db, "select age from register where case_id = 'A'") == [(None,)]


def test_over_a_tenth_rejected_refuses_the_load(db, csv):
    db.ingest("register", csv(HEADER + cases(9) + "\nX,2022Q1,"))
    with pytest.raises(TubercleError, match=r"(?s)1 of 9 rows.*place is blank.*line 10"):
        db.ingest("register", csv(HEADER + cases(8, start=20) + "\nX,2022Q1,"))
    assert rows(db, "select count(*), max(valid_from) from register") == [(9, 1)]


def test_a_blank_count_is_not_reported(db, csv):
    load = db.ingest("notifications", csv("place,period,cases\nA,2022,\nB,2022,0\nC,2022,NA"))
    assert (tallies(load), load.findings) == ((1, 0, 0, 0, 0), [])


def test_repeats_count_once_and_rows_that_differ_are_all_rejected(db, csv):
    load = db.ingest("register", csv(f"{HEADER}{cases(30)}\nC1,2022Q1,Hill\nC2,2022Q2,Hill"))
    assert tallies(load) == (29, 0, 0, 0, 2)
    assert rows(db, "select line from findings order by 1") == [(3,), (33,)]


def test_a_key_that_is_rejected_in_one_file_is_rejected_in_the_others(duck, csv):
    duck.ingest("register", csv(HEADER + cases(20)))
    outcome, registrations = csv("case_id,outcome\nC20,died"), f"{cases(19)}\nC20,never,Hill"
    load = duck.ingest("register", outcome, csv(HEADER + registrations))
    assert tallies(load) == (0, 0, 19, 0, 2)


def test_replace_removes_only_what_the_files_cover_and_spares_rejected_keys(db, csv):
    db.ingest("register", csv(f"{HEADER}{cases(12)}\nL,2022Q1,Lake\nQ,2022Q2,Hill"))
    load = db.ingest("register", csv(f"{HEADER}{cases(10)}\nC11,never,Hill"), replace=True)
    assert tallies(load) == (0, 0, 10, 1, 1)
    assert rows(db, "select case_id from register_history where valid_to = 2") == [("C12",)]


def test_replace_with_covers_empties_a_period(db, csv):
    db.ingest("register", csv(f"{HEADER}A,2022Q1,Hill\nB,2022Q4,Hill\nC,2023Q1,Hill"))
    assert db.ingest("register", csv(HEADER), replace=True, covers="HILL:2022").removed == 2


def test_replace_with_a_year_s_total_leaves_its_quarters(duck, csv):
    duck.ingest("notifications", csv("place,period,cases\nHill,2022Q1,4\nHill,2022Q2,5"))
    year = csv("place,period,cases\nHill,2022,20")
    assert tallies(duck.ingest("notifications", year, replace=True)) == (1, 0, 0, 0, 0)


def test_replace_with_covers_leaves_places_that_the_files_do_not_have(duck, csv):
    duck.ingest("register", csv(f"{HEADER}A,2022Q1,Hill\nB,2022Q2,Hill\nC,2022Q2,Lake"))
    hill = csv(f"{HEADER}A,2022Q1,Hill")
    duck.ingest("register", hill, replace=True, covers="2022")
    assert rows(duck, "select case_id from register order by 1") == [("A",), ("C",)]
    assert duck.ingest("register", hill, replace=True, covers="*:2022").removed == 1


def test_a_load_within_some_places_cannot_declare_another_complete(duck, csv):
    hill = csv(HEADER + cases(1))
    assert duck.plan("register", hill, covers="Hill:2022Q1", within=["Hill"]).load.added == 1
    foreign = duck.plan("register", hill, covers="Lake:2022Q1", within=["Hill"])
    with pytest.raises(TubercleError, match="You send for Hill, and the files have rows of Lake"):
        foreign.apply()


def test_removing_many_rows_needs_force(db, csv):
    db.ingest("register", csv(HEADER + cases(41)))
    assert db.ingest("register", csv(HEADER + cases(21)), replace=True, dry_run=True).removed == 20
    with pytest.raises(TubercleError, match=r"21 of the 41.*--force"):
        db.ingest("register", csv(HEADER + cases(20)), replace=True)
    assert db.ingest("register", csv(HEADER + cases(20)), replace=True, force=True).removed == 21


def test_reused_numbers_are_refused_and_a_composite_key_keeps_both(db, csv):
    first, second = csv(HEADER + cases(6)), csv(HEADER + cases(6, "2023Q1"))
    db.ingest("register", first)
    with pytest.raises(TubercleError, match="composite key"):
        db.ingest("register", second)
    db.ingest("register", first, second, source="keyed", mapping={"key": ["year", "case_id"]})
    assert rows(db, "select count(*) from register where source = 'keyed'") == [(12,)]


def test_numbers_reused_by_another_facility_are_refused(db, csv):
    def sent_by(facility):
        lines = (f"{line},{facility}" for line in cases(6).splitlines())
        return csv("\n".join(["case_id,period,place,facility", *lines]))

    db.ingest("register", csv(HEADER + cases(6)))
    for facility in ("St Luke's", "ST LUKES"):
        assert db.ingest("register", sent_by(facility)).changed == 6
    with pytest.raises(TubercleError, match="composite key"):
        db.ingest("register", sent_by("Hill Clinic"))


def test_a_quarter_sent_again_under_a_new_key_is_not_stored_twice(duck, csv):
    first, keyed = csv(HEADER + cases(6)), {"key": ["year", "case_id"]}
    duck.ingest("register", first)
    duck.ingest("register", csv(HEADER + cases(6, "2023Q1")), mapping=keyed)
    with pytest.raises(TubercleError, match=r"another `key`.*--replace"):
        duck.ingest("register", first, mapping=keyed)
    assert tallies(duck.ingest("register", first, mapping=keyed, replace=True)) == (6, 0, 0, 6, 0)
    assert duck.ingest("register", csv(HEADER + cases(7)), mapping=keyed).added == 1


def test_one_place_typed_several_ways_is_stored_one_way(db, csv):
    db.ingest("notifications", csv("place,period,cases\nNkhata Bay,2021,1\nArea 1-2,2021,1"))
    later = csv("place,period,cases\nNKHATABAY,2021,2\nNkhatta Bay,2022,3\nArea 12,2021,4")
    load = db.ingest("notifications", later)
    assert (load.added, load.changed) == (2, 1)
    assert '"Nkhatta Bay" is a new place, and looks like "Nkhata Bay"' in " ".join(load.notes)
    load = db.ingest("notifications", csv("place,period,cases\nZomba,2021,1\nZmoba,2021,1"))
    assert (load.added, len(load.notes)) == (2, 1)


def test_a_place_that_the_hierarchy_lacks_is_a_finding(db, csv):
    db.ingest("places", csv("place,parent,aliases\nSaint-Élie,North,S. Elie\nPrison,,"))
    file = csv(HEADER + "1,2022Q1,saint elie\n2,2022Q1,St-Élie\n3,2022Q1,Prison\n4,2022Q1,S. Elie")
    with pytest.raises(TubercleError, match="not in `places`"):
        db.ingest("register", file, strict=True)
    assert db.ingest("register", file).added == 4
    assert rows(db, "select line, field, value from findings") == [(3, "place", "St-Élie")]


def test_a_dry_run_changes_nothing_and_creates_nothing(backend, csv):
    db = tubercle.connect(backend.blank())
    assert db.ingest("register", csv(HEADER + cases(3)), dry_run=True).added == 3
    assert db.store.revision() is None
    db.ingest("register", csv(HEADER + cases(2)))
    load = db.ingest("register", csv(HEADER + cases(3)), dry_run=True)
    assert (load.load_id, tallies(load)) == (None, (1, 0, 2, 0, 0))
    assert rows(db, "select (select count(*) from loads), count(*) from register") == [(1, 2)]


def test_retract_restores_rows_and_waits_for_later_loads(db, csv):
    db.ingest("notifications", csv("place,period,cases\nA,2022Q1,40", "first.csv"))
    db.ingest("notifications", csv("place,period,cases\nA,2022Q1,42\nA,2022Q2,35"))
    db.ingest("notifications", csv("place,period,cases\nB,2022Q1,7"))
    with pytest.raises(TubercleError, match=r"place-periods: 2\."):
        db.retract(1)
    assert db.retract(2).load_id == 4
    current = "select cases, file from notifications where place = 'A'"
    assert rows(db, current) == [(40, "first.csv")]
    for load, why in ((2, "already been retracted"), (4, "itself a retraction"), (9, "no load 9")):
        with pytest.raises(TubercleError, match=why):
            db.retract(load)
    db.retract(1)
    assert rows(db, current) == []
    assert rows(db, "select load_id, retracted_by from loads where load_id < 4 order by 1") == [
        (1, 5),
        (2, 4),
        (3, None),
    ]


def test_a_period_declared_again_after_a_retraction_is_a_change(duck, csv):
    nobody = csv(HEADER)
    duck.ingest("register", nobody, covers="Hill:2022Q1")
    assert duck.plan("register", nobody, covers="Hill:2022Q1").changes_nothing
    duck.retract(1)
    assert not duck.plan("register", nobody, covers="Hill:2022Q1").changes_nothing


def test_as_of_takes_a_date(backend, csv):
    url = backend.fresh()
    for day, count in ((10, 40), (20, 42)):
        then = Database(url, clock=lambda day=day: datetime(2022, 4, day, 12, tzinfo=UTC))
        then.ingest("notifications", csv(f"place,period,cases\nA,2022Q1,{count}"))
    assert rows(then, "select cases from case_counts", as_of="2022-04-15") == [(40,)]
    with pytest.raises(TubercleError, match="Nothing had been loaded by 2022-04-01"):
        then.sql("select 1", as_of=date(2022, 4, 1))


def test_load_digests_agree_between_databases(duckdbs, postgres, csv):
    register = csv("case_id,registered_on,place,art,age\nÉ1,2022-02-03,Hill,yes,4")
    population = csv("place,period,population\nHill,2022,1234.56789")
    digests = []
    for backend in (duckdbs, postgres):
        db = tubercle.connect(backend.fresh())
        db.ingest("register", register)
        db.ingest("population", population)
        db.retract(1)
        digests.append(rows(db, "select digest from load_log order by load_id"))
    assert digests[0] == digests[1]
    assert len(set(digests[0])) == 3


def test_identifiers_are_hashed_with_a_key_and_the_key_cannot_change(db, csv, monkeypatch):
    monkeypatch.setenv("TUBERCLE_ID_KEY", "key")
    sentence = "The quick brown fox jumps over the lazy dog"
    file = csv(f"case_id,period,place,age\n{sentence},2022Q1,Hill,old")
    db.ingest("register", file)
    # The widely published HMAC-SHA256 of that sentence under "key", cut to 128 bits.
    expected = [("f7bc83f430538424b13298e6aa6fb143",)]
    assert (
        rows(db, "select case_id from register") == rows(db, "select key from findings") == expected
    )
    assert db.ingest("register", file).unchanged == 1
    for other in ("", "another"):
        monkeypatch.setenv("TUBERCLE_ID_KEY", other)
        with pytest.raises(TubercleError, match="Set TUBERCLE_ID_KEY to that key"):
            db.ingest("register", file)


def test_a_months_return_replaces_that_month_and_not_its_quarter(db, csv):
    def month(number, cases):
        lines = (f"{number}-{n},2022-{number}-0{n + 1},Hill" for n in range(cases))
        return csv("\n".join(["case_id,registered_on,place", *lines]))

    db.ingest("register", month(10, 3))
    november = db.ingest("register", month(11, 8), replace=True)
    assert (november.added, november.removed) == (8, 0)
    assert "--covers 2022Q4" in november.notes[-1]
    assert db.ingest("register", month(11, 7), replace=True).removed == 1
    assert db.ingest("register", month(11, 2), replace=True, covers="2022-11").removed == 5
    assert db.ingest("register", month(11, 7), replace=True, covers="2022Q4").removed == 3


def test_a_months_return_speaks_for_its_first_and_last_day(duck, csv):
    header, days = "case_id,registered_on,place", ("10-31", "11-01", "11-15", "11-30", "12-01")
    duck.ingest("register", csv("\n".join([header, *(f"{d},2022-{d},Hill" for d in days)])))
    november = csv(f"{header}\n11-15,2022-11-15,Hill")
    duck.ingest("register", november, replace=True, covers="2022-11")
    left = rows(duck, "select case_id from register order by 1")
    assert left == [("10-31",), ("11-15",), ("12-01",)]


def test_a_file_with_patient_types_keeps_a_transfer_that_had_its_own_column(db, csv):
    first = """
        case_id,period,place,patient_type,transfer_in
        stated,2022Q1,Hill,new,yes
        implied,2022Q1,Hill,transfer in,
        withdrawn,2022Q1,Hill,new,yes
    """
    db.ingest("register", csv(first))
    outcomes = csv("case_id,patient_type,outcome\nstated,relapse,cured\nimplied,new,cured")
    db.ingest("register", outcomes, csv("case_id,transfer_in\nwithdrawn,no"))
    assert rows(db, "select case_id from register where transfer_in") == [("stated",)]
