"""The review: its pages, maps, slides and document."""

import shutil
import subprocess
from csv import reader

import docx
import openpyxl
import pptx
import pytest
import shapely

import tubercle
from browser import chromium, faults
from pages import Page
from support import EXAMPLES, shared, writer
from tubercle import TubercleError
from tubercle.report.links import Address
from tubercle.report.maps import Area, Atlas

pytestmark = pytest.mark.slow

ODD = "=Bay<b>"
PARENTS = {"Hill": "North", "Lake": "North", "Isle": "North", ODD: "South", "Cape": "South"}
A_YEAR_AGO = {"Hill": 109, "Lake": 400, "Isle": 3, ODD: 200, "Cape": 64}
NOW = {"Hill": 52, "Lake": 471, "Isle": 3, ODD: 204}
SUCCESS = {"Hill": (100, 85), "Lake": (400, 360), "Isle": (3, 3), ODD: (200, 120), "Cape": (60, 54)}


def square(n):
    ring = f"[[{n},0],[{n + 1},0],[{n + 1},1],[{n},1],[{n},0]]"
    return f'"geometry":{{"type":"Polygon","coordinates":[{ring}]}}'


@pytest.fixture(scope="module")
def country(duckdbs, tmp_path_factory):
    db, write = tubercle.connect(duckdbs.fresh()), writer(tmp_path_factory.mktemp("country"))

    def load(dataset, header, lines):
        db.ingest(dataset, write("\n".join([header, *lines]), f"synthetic_{dataset}.csv"))

    above = {**PARENTS, "North": "Nation", "South": "Nation"}
    load("places", "place,parent", map(",".join, above.items()))
    load(
        "population",
        "place,period,population",
        (f"{p},{y},100000" for p in PARENTS for y in (2022, 2023)),
    )
    counts = [f"{p},2022Q{q},all_forms,{n}" for p, n in A_YEAR_AGO.items() for q in (1, 2, 3, 4)]
    counts += [f"{p},2023Q1,all_forms,{n}" for p, n in NOW.items()]
    for place, (cohort, success) in SUCCESS.items():
        counts += [f"{place},2022Q1,cohort,{cohort}", f"{place},2022Q1,success,{success}"]
    load("notifications", "place,period,case_type,cases", counts)
    load("targets", "place,period,indicator,value", ["Nation,2023Q1,notifications,1000"])
    shapes = (
        f'{{"type":"Feature","properties":{{"name":"{name}"}},{square(n)}}}'
        for n, name in enumerate(PARENTS)
    )
    features = f'{{"type":"FeatureCollection","features":[{",".join(shapes)}]}}'
    db.ingest("boundaries", write(features, "synthetic.geojson"))
    db.run("indicators")
    return db


@pytest.fixture(scope="module")
def site(country, tmp_path_factory):
    return country.report(None, tmp_path_factory.mktemp("site")).parent


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


def test_the_front_page_says_how_the_quarter_went_and_where_to_look(site):
    text = Page(site / "index.html").text
    # Without Cape, 712 cases became 730.
    for words in ("Notifications, 2023Q1 730", "+2.5% 712 to 730", "73% 730 of 1,000"):
        assert words in text
    assert "Notifications fell from 109 to 52 in a year; North rose 2.7%" in text
    assert "Cape No report came; it had 64 in 2022Q4." in text
    assert "Who has not reported for 2023Q1" in text


def test_every_place_has_a_page_that_sets_it_against_its_parent(site):
    pages = {Page(path).headings[0]: Page(path) for path in site.glob("run-1/place-*.html")}
    assert set(pages) == {*PARENTS, "North", "South"}
    assert "North" in pages["Hill"].lettering and "85.0%" in pages["Hill"].text
    assert not pages[ODD].tags & {"img"} and ODD in pages["South"].text


def test_a_small_place_tops_a_league_only_with_a_word_about_chance(country):
    league = country.document(1).at(Address("league", indicator="treatment_success"))
    places = league.report.blocks[[b.title for b in league.report.blocks].index("Places")]
    ranked = places.cells.set_index("Place")
    assert list(ranked.index) == ["Isle", "Lake", "Cape", "Hill", ODD]
    assert list(ranked["Against the rest"].iloc[[0, 1, -1]]) == [
        "could be chance",
        "higher",
        "lower",
    ]


def test_a_map_tells_not_reported_withheld_and_zero_apart(country):
    areas = [Area("Hill", "Hill", 5), Area("Lake", "Lake", 0), Area("Cape", "Cape")]
    areas += [Area("Isle", "Isle", withheld=True), Area("Moon", "Moon", 9)]
    figure = Atlas(country.store).numbers("Cases", areas)
    looks = {s.tip: (s.fill, s.hatch) for s in figure.draw.marks if getattr(s, "tip", "")}
    assert set(looks) == {"Hill: 5", "Lake: 0", "Cape: not reported", "Isle: withheld"}
    assert len(set(looks.values())) == 4
    assert figure.caption == "Not drawn, for want of an outline: Moon."


def words_of(path):
    if path.suffix == ".docx":
        document = docx.Document(path)
        tables, texts = document.tables, [each.text for each in document.paragraphs]
    else:
        shapes = [shape for slide in pptx.Presentation(path).slides for shape in slide.shapes]
        tables = [shape.table for shape in shapes if getattr(shape, "has_table", False)]
        texts = [shape.text_frame.text for shape in shapes if shape.has_text_frame]
    cells = [cell.text for each in tables for row in each.rows for cell in row.cells]
    return " ".join(texts), cells


@pytest.mark.parametrize("suffix", ["pptx", "docx"])
def test_slides_and_documents_have_real_tables_and_open_in_libreoffice(
    country, cli, tmp_path, suffix
):
    whole, north = (tmp_path / f"{name}.{suffix}" for name in ("whole", "north"))
    cli(country, "report", 1, "--out", whole)
    text, cells = words_of(whole)
    assert "730" in text and "synthetic" in text and ODD in cells
    cli(country, "report", 1, "--out", north, "--place", "north", "--protect")
    text, cells = words_of(north)
    assert "Hill" in cells and ODD not in cells and "withheld" in cells
    assert "470" in cells and not any("471" in each for each in (text, *cells))

    if not (shutil.which("soffice") and shutil.which("pdftotext")):
        pytest.skip("LibreOffice and poppler are not on the PATH")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "pdf", whole.name]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    printed = subprocess.check_output(["pdftotext", tmp_path / "whole.pdf", "-"], text=True)
    assert "Where to look first" in printed and ODD in printed


def test_an_unknown_place_is_refused(country, tmp_path):
    with pytest.raises(TubercleError, match="Hill"):
        country.report(1, tmp_path / "a.pptx", place="Hil")
    assert not list(tmp_path.iterdir())


def test_the_workbook_has_readable_sheets(country, tmp_path):
    book = openpyxl.load_workbook(country.export(1, tmp_path / "a.xlsx"))
    cells = [
        cell
        for name in book.sheetnames
        if name.startswith("By ")
        for row in book[name]
        for cell in row
    ]
    assert {"Hill", "2023Q1", 730} <= {cell.value for cell in cells}
    assert {cell.data_type for cell in cells if cell.value == ODD} == {"s"}


def test_every_page_opens_cleanly_at_both_widths(site, browser):
    pages = sorted(site.rglob("*.html"))
    assert len(pages) > 10
    assert {page.name: found for page in pages if (found := faults(browser, page))} == {}


def test_a_table_is_saved_as_csv_and_a_figure_as_an_image(site, browser):
    with browser.new_context(offline=True) as context:
        page = context.new_page()
        page.goto((site / "run-1.html").as_uri())

        def saved(block):
            with page.expect_download() as download:
                block.get_by_role("button").click()
            return download.value.path()

        path = saved(page.locator(".table", has_text="Where to look first"))
        lines = list(reader(path.read_text("utf-8-sig").splitlines()))
        assert lines[0] == ["Place", "Why"] and f"'{ODD}" in [line[0] for line in lines if line]
        assert lines[-1] == ["This page rests on synthetic data."]
        assert saved(page.locator("figure").first).read_bytes().startswith(b"\x89PNG")


def test_a_refresh_draws_no_page_again(country, site):
    written = {path: path.stat().st_mtime_ns for path in site.glob("run-1/*")}
    country.report(None, site)
    assert written == {path: path.stat().st_mtime_ns for path in site.glob("run-1/*")}


def test_india_s_boundaries_join_by_code_or_name_and_never_by_guess(duck):
    for level in ("states", "districts"):
        mapping = EXAMPLES / "india" / f"{level}.toml"
        duck.ingest("places", shared("extracts/india/places.csv"), mapping=mapping)

    def said(file):
        plan = duck.plan("boundaries", shared(f"extracts/boundaries/{file}"))
        return {note.code.partition(".")[2]: str(note) for note in plan.load.notes}

    by_code = said("india_districts_lgd.zip")
    assert by_code["joined"] == "747 of 785 shapes join a place."
    assert "Osmanabad" in by_code["respelt"] and "places_left" not in by_code
    # Apart from case and spaces 669 names are the same, and three more differ only in punctuation.
    assert said("india_districts.geojson")["joined"] == "672 of 785 shapes join a place."
    states = said("india_states.geojson")
    assert states["joined"] == "33 of 36 shapes join a place."
    assert "DNHDD" in states["shapes_left"] and "Ladakh" not in states["places_left"]


def test_a_state_s_code_that_is_another_s_does_not_paint_its_figure_there(duck, csv):
    states = "place,name\n28,Andhra Pradesh\n37,Ladakh\n9,Uttar Pradesh"
    duck.ingest("places", csv(states))
    duck.ingest("boundaries", shared("extracts/boundaries/india_states.geojson"))
    atlas = Atlas(duck.store)
    # Ladakh lies north of 32 degrees, and Andhra Pradesh south of 20.
    assert atlas._outline("37").centroid.y > 32 and atlas._outline("28").centroid.y < 20


@pytest.mark.parametrize(
    ("file", "shapes", "bounds"),
    [
        ("india_outline_lcc.zip", 314, [68.15, 6.75, 97.41, 37.09]),
        ("malawi_districts_32_utm36s.zip", 32, [32.67, -17.13, 35.92, -9.37]),
        ("malawi_districts_28.geojson", 28, [32.67, -17.13, 35.92, -9.37]),
    ],
)
def test_any_stated_projection_becomes_degrees(duck, file, shapes, bounds):
    duck.ingest("boundaries", shared(f"extracts/boundaries/{file}"))
    outlines = shapely.from_wkt(duck.sql("select geometry from boundaries")["geometry"])
    assert len(outlines) == shapes and shapely.is_valid(outlines).all()
    assert list(shapely.total_bounds(outlines)) == pytest.approx(bounds, abs=0.02)


def test_malawi_s_census_joins_its_32_shapes(duck):
    census = shared("extracts/population/malawi_2018_series_a.xlsx")
    duck.ingest("population", census, mapping=EXAMPLES / "malawi_census" / "population.toml")
    for file, joined in (("32_utm36s.zip", "32 of 32"), ("28.geojson", "28 of 28")):
        plan = duck.plan("boundaries", shared(f"extracts/boundaries/malawi_districts_{file}"))
        assert f"{joined} shapes join a place." in map(str, plan.load.notes)
