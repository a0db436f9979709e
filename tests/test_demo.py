"""The demo from end to end, and its pages in a real browser."""

import re

import pandas as pd
import pytest
from click.testing import CliRunner

import tubercle
from browser import chromium, faults
from pages import Page
from support import estimate
from tubercle import registry
from tubercle.cli import main
from tubercle.report.disclosure import Protection, protected
from tubercle.report.page import report_of
from tubercle.results import PEOPLE

pytestmark = pytest.mark.slow

# Words in the title of each figure and table that the five studies, and the other analyses, have.
COUNTERPARTS = {
    "acf": ["Notification rates", "People notified", "Residuals"],
    "prevalence": ["Participant flow", "in each community", "Subgroups and sensitivity"],
    "outreach": [
        *("Time from symptoms", "outcomes of screened", "outcomes of managed"),
        *("Return to treatment without", "Return to treatment with the", "Health states"),
    ],
    "contacts": [
        *("frontier", "plane", "Acceptability", "perfect information", "One input at a time"),
        "Personnel cost and prevalence",
    ],
    "markov": [
        *("frontier", "plane", "Acceptability", "perfect information", "One input at a time"),
        "Two inputs at a time",
    ],
    "ipt": [
        *("The fit to TB", "Projected TB", "deaths averted", "The ranking and the budget"),
        *("How many districts", "if HIV stops falling"),
    ],
    "plan": ["The package for each", "The budget, in", "With another budget", "better detection"],
    "screening": ["The cascade", "ROC curves", "The frontier of algorithms"],
    "indicators": ["Notifications, by", "Age and sex", "Treatment outcomes", "Where to look first"],
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("demo")


@pytest.fixture(scope="module")
def output(folder):
    result = CliRunner().invoke(main, ["demo", str(folder)])
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture(scope="module")
def demo(folder, output):
    return tubercle.connect(folder / "tubercle.duckdb")


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


@pytest.fixture(scope="module")
def identifiers(demo):
    found = set()
    for layout in (dataset.layout for dataset in registry.datasets()):
        for name in (field.name for field in layout.fields if field.identifier):
            found |= set(demo.sql(f"select distinct {name} from {layout.name}")[name].dropna())
    assert len(found) > 10_000
    return found


@pytest.fixture(scope="module", params=COUNTERPARTS)
def run(request, demo):
    return demo.show(request.param)


def test_it_ends_by_naming_a_page_that_links_to_every_run(folder, output, demo):
    home = folder / "site" / "index.html"
    site, app = output.splitlines()[-2:]
    assert site == f"Open {home}" and app.endswith(f'--db "{folder / "tubercle.duckdb"}" serve')
    assert len(output.splitlines()) <= 35
    runs = demo.sql("select run_id, analysis from runs")
    assert (
        set(runs["analysis"]) == {*COUNTERPARTS, "query"} == {a.name for a in registry.analyses()}
    )
    page = Page(home)
    assert page.runs == {f"run-{run_id}.html" for run_id in runs["run_id"]}
    assert page.text.count("up to date") == len(COUNTERPARTS) + 1
    assert "synthetic data" in page.text


def test_every_analysis_is_reproduced(demo, cli, run):
    cli(demo, "verify", run.run_id)


def test_the_new_quarter_of_emr_changes_where_ipt_goes(folder, demo):
    runs = demo.sql("select run_id from runs where analysis = 'ipt' order by 1")["run_id"]
    before, after = (demo.show(int(run_id)) for run_id in runs)
    adherence = [estimate(each, "perc_adhr").value for each in (before, after)]
    assert adherence[1] < adherence[0] - 0.01
    districts = [estimate(e, "districts_enrolled", scenario="continuous") for e in (before, after)]
    assert districts[0].value != districts[1].value
    changes = Page(folder / "site" / f"run-{after.run_id}.html").text.partition("Since run")[2]
    assert "(emr, source default)" in changes


def test_the_new_quarter_changes_the_plan_and_diff_says_why(demo):
    runs = demo.sql("select run_id from runs where analysis = 'plan' order by 1")["run_id"]
    found = demo.diff(*map(int, runs))
    moved = found.estimates.query("variant == 'base'")
    assert (moved["measure"] == "chosen").any()
    assert (
        moved.query("model == 'regimens.6h.completion' and measure == 'parameter'")["change"].item()
        < -5
    )
    assert found.causes.keys() == {"upstream", "data"} and "indicators" in found.causes["upstream"]


def test_a_report_has_its_parts_in_order_and_every_figure_of_its_study(folder, run):
    page = Page(folder / "site" / f"run-{run.run_id}.html")
    parts = ["Results", "Methods", "What changed", "Provenance"]
    assert [heading for heading in page.headings if heading in parts] == parts
    assert not [w for w in COUNTERPARTS[run.analysis] if not any(w in h for h in page.headings)]
    assert "synthetic data" in page.text
    answer = report_of(run).answer
    assert "95% interval" in answer and answer in page.text
    assert not re.search(r"\b(nan|None|inf)\b", " ".join([page.text, *page.lettering]))
    assert not [words for words in (answer, *page.headings, *page.lettering) if "_" in words]


def test_no_page_or_export_holds_an_identifier(folder, run, identifiers):
    page = Page(folder / "site" / f"run-{run.run_id}.html")
    words = set(re.findall(r"[\w-]+", " ".join([page.text, *page.lettering])))
    for frame in (run.estimates, run.curves, run.draws, run.notes):
        for name in frame.select_dtypes("str"):
            words |= set(re.findall(r"[\w-]+", " ".join(frame[name].dropna().unique())))
    assert not words & identifiers


def test_protection_leaves_no_small_or_exact_count_and_still_reports(run):
    shown = protected(run, Protection())
    results = pd.concat([shown.estimates, shown.curves])
    counts = results.loc[results["unit"] == PEOPLE, "value"].dropna()
    assert not counts.between(1, 7).any() and not (counts % 5).any()
    hidden = results[results["withheld"]]
    assert hidden[["value", "se", "ci_low", "ci_high", "p_value"]].isna().all(axis=None)
    assert "95% interval" in report_of(shown).answer or run.analysis == "indicators"


def test_every_page_opens_cleanly_on_a_desktop_and_a_phone(folder, output, browser):
    pages = sorted((folder / "site").glob("*.html"))
    assert len(pages) > len(COUNTERPARTS)
    assert {page.name: found for page in pages if (found := faults(browser, page))} == {}


def test_the_browser_finds_the_faults_of_a_bad_page(browser, tmp_path):
    page = tmp_path / "bad.html"
    page.write_text(
        """<!DOCTYPE html><link rel="icon" href="data:,">
        <script>console.error("oops"); missing()</script>
        <img src="logo.png" alt="logo"><img src="data:image/svg+xml,<svg">
        <a href="gone.html">a</a> <a href="#nowhere">b</a>
        <details><div style="width: 600px">wide</div></details>"""
    )
    assert faults(browser, page) >= {
        "console: oops",
        "script: missing is not defined",
        f"request for {(tmp_path / 'logo.png').as_uri()}",
        "broken image: logo",
        "image without alt text",
        "broken link: gone.html",
        "broken link: nowhere",
        "sideways scroll at 360",
    }
