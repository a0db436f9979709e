"""Two quarters in the app alone, in Chromium. Every screen on the way is inspected."""

import datetime
import re

import openpyxl
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

import tubercle
from browser import DESKTOP, OVERFLOW, PHONE, chromium
from serving import PASSWORD, serving
from support import rows, url_of

pytestmark = pytest.mark.slow
expect.set_options(timeout=60_000)


class Screen:
    def __init__(self, browser, origin, url=""):
        # The markup is the same on either database, and slow to audit.
        self._audits = not url.startswith("postgres")
        self.page, self.faults, self._origin = browser.new_page(), [], origin
        self.page.set_default_timeout(120_000)
        self.page.on("console", lambda m: m.type == "error" and self.faults.append(m.text))
        self.page.on("pageerror", lambda error: self.faults.append(error.message))
        self.page.on("request", self._must_be_own)

    def _must_be_own(self, request):
        if not request.url.startswith((self._origin, "data:", "blob:")):
            self.faults.append(request.url)

    def control(self, words):
        found = (self.page.get_by_role(role, name=words, exact=True) for role in ("button", "link"))
        return next(found).or_(next(found)).first

    def press(self, words, then):
        """Work a button or link with the keyboard, and wait for a page that says something."""
        with self.page.expect_navigation():
            self.control(words).press("Enter")
        self.shows(then)

    def shows(self, words):
        expect(self.page.locator("main:not(:has([data-job]))")).to_contain_text(words)
        self.page.wait_for_load_state()

    def inspect(self):
        page = self.page
        page.eval_on_selector_all("details", "all => all.forEach(each => each.open = true)")
        for width in (PHONE, DESKTOP):
            page.set_viewport_size({"width": width, "height": 800})
            self.faults += [f"{page.url} is too wide for {width}"] * (page.evaluate(OVERFLOW) > 0)
        if not self._audits:
            return
        # Its own search for style sheets would break the pages' security policy.
        found = Axe().run(page, options={"resultTypes": ["violations"], "preload": False})
        self.faults += [
            f"{page.title()}: {each['id']}: {each['nodes'][0]['html'][:150]}"
            for each in found.response["violations"]
        ]

    def visit(self, words, then):
        self.press(words, then)
        self.inspect()

    def upload(self, *files, then):
        self.press("Data", "Choose files")
        self.page.get_by_label("Choose files").set_input_files(files)
        self.press("See what would be stored", then)

    def download(self, words):
        with self.page.expect_download() as begun:
            self.control(words).press("Enter")
        return begun.value.path().read_bytes()


@pytest.fixture
def browser():
    with chromium() as opened:
        yield opened


def workbook(path, year, places):
    """A register as a clerk keeps it: a title, names, and headers and codes of its own."""
    (book := openpyxl.Workbook()).active.append(["District TB register"])
    book.active.append(["TB No", "Patient name", "Date in book", "Woreda", "Age", "Outcome"])
    for n, place in enumerate(places):
        day, outcome = datetime.date(year, 1 + n % 3, 15), "RxOK" if n % 4 else "Died"
        book.active.append([f"{year}/{n}", "Namey McPatient", day, place, n or 450, outcome])
    book.save(path)
    return path


def test_from_an_empty_folder_to_the_slides_and_back_to_the_lines(backend, browser, tmp_path):
    first = workbook(tmp_path / "first.xlsx", 2021, ["Hill"] * 24 + ["Lake"] * 12)
    second = workbook(tmp_path / "second.xlsx", 2022, ["Hill"] * 27 + ["Lake"] * 17)
    with serving(url := backend.blank(), tmp_path / "work") as app:
        screen = Screen(browser, app.origin, url)
        (page := screen.page).goto(app.address)
        screen.shows("Welcome")
        screen.inspect()
        page.keyboard.press("Tab")
        expect(page.locator(":focus")).to_have_text("Skip to the page")

        screen.upload(first, then="36 of 36 rows are rejected")
        page.locator('[name="header.Date in book"]').select_option("registered_on")
        assert page.get_by_role("option", name="Patient name").count() == 0
        screen.press("Read it again", "What do these mean")
        page.get_by_label("RxOK").select_option("cured")
        screen.inspect()
        screen.press("Read it again", re.compile(r"To be added\s+36"))
        assert screen.download("Download the faults, to send back")[:2] == b"PK"
        screen.visit("Load these rows", "Load 1 is stored")
        screen.upload(second, then="your answers from last time")
        screen.press("Load these rows", "Load 2 is stored")
        assert list(app.work.rglob("*.xlsx")) == []

        screen.visit("Update the results", "notified 44 TB cases, against 36 a year earlier")
        assert screen.download("Slides")[:2] == b"PK"
        screen.press("Review", "The quarterly review")
        page.get_by_label("Place", exact=True).fill("lake")
        screen.visit("Show", "Lake notified 17 TB cases")
        screen.visit("17", "17 in lines 30 to 46")
        screen.visit("second.xlsx", "2022/43")
        screen.press("Review", "The quarterly review")
        page.get_by_label("League table and map").select_option("treatment_success")
        page.get_by_label("Period").select_option("2021Q1")
        screen.visit("Show", "75.0")

        screen.visit("SQL", "Examples")
        page.get_by_label("Query").fill("select count(*) * 1000 as n from register")
        page.get_by_label("As of").fill("1")
        screen.visit("Run", "36000")
        assert screen.download("CSV").decode("utf-8-sig").split() == ["n", "36000"]
        page.get_by_label("Keep it as").fill("all cases")
        screen.visit("Run it whenever the data changes", "all cases")
        screen.press("Do what is due now", "ok")
        screen.press("Pause", "paused")
        screen.visit("all cases", "Run 2")

        screen.visit("Data", "second.xlsx")
        screen.visit("Set your fiscal year, columns and indicators", "For example")
        page.get_by_label("Definitions").fill('columns.register.miner = "boolean"')
        screen.press("Store them", "Load 3 is stored")
        page.goto(f"{app.origin}/loads/2")
        page.get_by_text("Undo this load").press("Enter")
        screen.press("Undo load 2", "It undoes load 2")
        screen.visit("Upkeep", "Back up")
        screen.visit("Back up now", "The backup is")
        screen.visit("Jobs", "Backing up")
        assert screen.faults == []
    assert rows(tubercle.connect(url), "select count(*) from register") == [(36,)]
    (backup,) = app.work.glob("backups/*")
    assert len(tubercle.connect(backup).loads()) == 4 and b"McPatient" not in backup.read_bytes()


def test_a_team_runs_compares_and_verifies_and_reviews_a_held_file(study, browser, tmp_path, csv):
    study.accounts.add("chief", "administrator", PASSWORD)
    (inbox := tmp_path / "inbox").mkdir()
    study.ingest("register", csv("case_id,place,period\n1,Bay,2021Q1\n2,Bay,2021Q1"))
    study.schedules.add_inbox("cases", inbox, "register", settle=0)
    (inbox / "slip.csv").write_text("case_id,place,period\n1,Bay,2021Q2\n2,Bay,2021Q2")
    assert [job.status for job in study.schedules.tick()] == ["held"]

    with serving(url_of(study), tmp_path / "work", "--folder", inbox) as app:
        screen = Screen(browser, app.origin, url_of(study))
        (page := screen.page).goto(f"{app.origin}/runs")
        screen.inspect()
        for words, key in (("chief", "Tab"), (PASSWORD, "Enter")):
            page.locator(":focus").fill(words)
            page.keyboard.press(key)
        screen.shows("Runs")
        screen.inspect()
        screen.visit("Run 1", "active case finding")
        screen.press("Change its settings", "What is this run for?")
        page.get_by_label("Start", exact=True).fill("soon")
        screen.visit("Run it", "Correct the settings")
        expect(page.locator("[aria-invalid]")).to_have_attribute("name", "spec.start")
        assert "400" in screen.faults.pop()  # the browser's own word on a form that was refused
        page.get_by_label("Start", exact=True).fill("2020Q2")
        screen.press("Run it", "This is a what-if")
        assert study.show("acf").run_id == 1 and study.show(2).run_by == "chief"
        screen.press("Verify it", "reproduced")
        screen.press("Analyses", "Compare two runs")
        page.get_by_label("Earlier run").fill("1")
        screen.visit("Compare", "2020Q2")

        screen.visit("Review", "slip.csv was held")
        screen.visit("See why", "Waiting for you")
        screen.visit("Look", "This may be an accident")
        screen.press("Load it all the same", "Load 4 is stored")
        screen.visit("Schedules", "Watch a folder")
        screen.visit("Upkeep", "Add or replace an account")
        screen.visit("Account", "Your role is administrator")
        screen.press("Sign out", "Sign in")
        assert screen.faults == []


def test_inspection_finds_the_faults_of_a_bad_page(browser):
    screen = Screen(browser, "about:")
    screen.page.set_content('<main style="width: 900px"><input><script>missing()</script></main>')
    screen.inspect()
    for fault in ("missing is not defined", "too wide for 360", "label: <input>"):
        assert fault in " ".join(screen.faults)
