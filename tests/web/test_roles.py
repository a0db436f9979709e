"""A team's app: who may do what, and what no request can reach."""

import json
import re
import shutil
import subprocess
import time
from datetime import UTC, datetime, timedelta

import httpx
import pytest

import tubercle
from manual import blocks
from serving import PASSWORD, User, free_port, said, serving
from support import rows, writer
from tubercle import TubercleError
from tubercle.api import Database
from tubercle.upkeep.accounts import SIGN_IN, TOKEN
from tubercle.web import pages
from tubercle.web.visit import ROUTES

pytestmark = pytest.mark.slow

ACCOUNTS = {
    "viewer": {"role": "viewer"},
    "public": {"role": "viewer", "protected": True},
    "sender": {"role": "sender", "source": "hill", "places": ["Hill"]},
    "analyst": {"role": "analyst"},
    "administrator": {"role": "administrator"},
}
EVERYONE, ANALYSTS = {*ACCOUNTS}, {"analyst", "administrator"}
READERS, SENDERS = EVERYONE - {"sender"}, {"sender", "administrator"}
# The manual's table of roles, address by address. The first pattern that fits decides.
ALLOWED = {
    r"GET /(static/.*|sign-in)|POST /sign-in": {*EVERYONE, None},
    r"GET /(|account|demo|jobs|jobs/{id}(/progress|/file)?|api/openapi.json)": EVERYONE,
    r"POST /(sign-out|account/password|jobs/{id}/cancel)": EVERYONE,
    r"GET /(data|loads/.*)": ANALYSTS | SENDERS,
    r"\w+ /(data/upload|jobs/.*|templates/.*)": SENDERS,
    r"GET /(review/.*|runs|runs/[^/]*(/place|/league|/number)?|api/v1/runs.*)": READERS,
    r"POST /(runs/.*/write|account/token)": READERS,
    r"\w+ /(runs/.*|analyses/.*|refresh|compare|sql|api/v1/(sql|loads))": ANALYSTS,
    r"\w+ /schedules(|/history|/change)": ANALYSTS,
    r".*": {"administrator"},
}
HEADER = "case_id,place,period,sex,age"
ON_DUCKDB = pytest.mark.parametrize("backend", ["duckdbs"], ids=["duckdb"], indirect=True)


@pytest.fixture(scope="module")
def team(backend, tmp_path_factory):
    folder = tmp_path_factory.mktemp("team")
    db, csv = tubercle.connect(url := backend.fresh()), writer(folder)
    cases = [f"PERSON{n},{'Hill' if n < 43 else 'Lake'},2022Q1,m,{n}" for n in range(46)]
    db.ingest("register", csv("\n".join([HEADER, *cases, "PERSON99,Hill,2022Q2,m,999"]), "q1.csv"))
    db.ingest("places", csv("place\nHill\nLake"))
    db.run("indicators")
    db.run("query", {"sql": "select case_id, age from register order by 1"})
    for name, options in ACCOUNTS.items():
        db.accounts.add(name, password=PASSWORD, **options)
    (folder / "allowed").mkdir()
    with serving(url, folder / "work", "--folder", folder / "allowed") as app:
        app.db, app.folder = db, folder
        yield app


@pytest.mark.parametrize("name", [None, *ACCOUNTS])
def test_every_route_under_every_role(team, name):
    pages.register()
    assert len(ROUTES) > 50
    user = team.user(name) if name else User(team.origin)
    user.client.follow_redirects = False
    token = {"Authorization": f"Bearer {team.db.accounts.issue(name)}"} if name else {}
    wrong = []
    last = {"/account/token": 1, "/sign-out": 2}  # as each ends a key that the others need
    for route in sorted(ROUTES, key=lambda route: last.get(route.path, 0)):
        line = f"{route.method} {route.path}"
        allowed = next(who for pattern, who in ALLOWED.items() if re.fullmatch(pattern, line))
        # Nothing has these numbers and the forms are empty, so whoever is let in changes nothing.
        path = re.sub(r"{.*?}", "999", route.path.replace("{id}", "0" * 32))
        reply = user.client.request(route.method, path, headers=token)
        sent_away = reply.headers.get("location", "").startswith("/sign-in") and not name
        refused = reply.status_code == 403 or (not name and reply.status_code == 401) or sent_away
        if line == "POST /sign-in":  # an empty name is a wrong guess
            refused = reply.status_code not in (401, 429)
        if refused == (name in allowed) or reply.status_code >= 500:
            wrong.append((line, reply.status_code))
        assert reply.headers["content-security-policy"].startswith("default-src 'none'")
    assert wrong == []


def test_a_viewer_sees_results_and_never_a_person(team):
    viewer, analyst = team.user("viewer"), team.user("analyst")
    assert "PERSON7" in analyst.get("/runs/2").text  # which the server now has in memory
    seen = [
        viewer.get(path)
        for run in (1, 2)
        for path in (f"/runs/{run}", f"/runs/{run}/number", f"/api/v1/runs/{run}/estimates")
    ]
    written = viewer.do("/runs/2/write", suffix="html")
    seen += [viewer.get("/"), viewer.get(f"{written.url.path}/file")]
    assert [page.url for page in seen if "PERSON" in page.text or page.is_error] == []
    assert analyst.get(written.url.path).status_code == 404
    assert ("analyst", "the table of run 2") in rows(
        team.db, "select account, what from access_log"
    )


def test_a_protected_viewer_gets_no_small_or_exact_count(team):
    def notified(name):
        asked = {"measure": "notifications", "subgroup": "all", "period": "2022Q1"}
        found = team.user(name).get("/api/v1/runs/indicators/estimates", **asked).json()["rows"]
        return {row["place"]: row["value"] for row in found if row["place"]}

    assert notified("viewer") == {"Hill": 43, "Lake": 3}
    assert notified("public") == {"Hill": 45, "Lake": None}
    asked = {"place": "Lake", "indicator": "notifications", "period": "2022Q1"}
    exact, hidden = (
        said(team.user(n).get("/runs/1/number", **asked)) for n in ("viewer", "public")
    )
    assert "3 in lines 45 to 47" in exact
    assert "q1.csv" in hidden and "withheld" in hidden and "45 to 47" not in hidden


def test_a_sender_loads_its_own_places_and_sees_its_own_loads(team):
    sender = team.user("sender")
    outside = sender.upload(f"{HEADER}\nH1,Hill,2022Q3,f,30\nL1,Lake,2022Q3,f,30")
    assert "Lake" in said(outside) and "Load these rows" not in outside.text
    assert sender.post(f"{outside.url.path}/apply").status_code == 400
    assert sender.upload("place,period,population\nHill,2022,9", dataset="population").is_error

    loaded = sender.load(f"{HEADER}\nH1,Hill,2022Q3,f,999", source="default")
    assert "age is above 120" in said(loaded)
    assert rows(team.db, "select source, loaded_by from loads where load_id = 3") == [
        ("hill", "sender")
    ]
    assert sender.get("/loads/3/findings").content[:2] == b"PK"
    assert {sender.get(path).status_code for path in ("/loads/1", "/loads/1/findings")} == {404}
    assert "q1.csv" not in sender.get("/data").text


@ON_DUCKDB
def test_a_sender_does_not_see_what_others_loaded_into_its_source(team):
    team.db.accounts.add("colleague", "sender", PASSWORD, source="default")
    assert team.user("colleague").get("/loads/1/findings").status_code == 404


@ON_DUCKDB
def test_a_plan_cannot_be_loaded_once_its_place_is_no_longer_the_sender_s(team):
    team.db.accounts.add("mover", "sender", PASSWORD, places=["Hill"])
    planned = team.user("mover").upload(f"{HEADER}\nM1,Hill,2022Q3,f,30", dataset="register")
    assert "Load these rows" in planned.text
    team.db.accounts.add("mover", "sender", PASSWORD, places=["Lake"], update=True)
    assert "You send for Lake" in said(team.user("mover").do(f"{planned.url.path}/apply"))


def test_served_sql_reads_the_data_and_nothing_else(team):
    (file := team.folder / "private.csv").write_text("word\nCLOSED")
    analyst = team.user("analyst")
    for query in [
        "select * from accounts",
        'select * from "account_keys"',
        "with accounts as (select * from accounts) select * from accounts",
        "select * from schedules",
        "select * from information_schema.tables",
        f"select * from '{file}'",
        f"select * from read_text('{file}')",
        f"select pg_read_file('{file}')",
        "select * from query('select * from accounts')",
        "select query_to_xml('select * from acc' || 'ounts', true, true, '')",
        "select current_setting('search_path')",
        "delete from load_log",
        "select 1; select * from accounts",
    ]:
        assert analyst.get("/api/v1/sql", sql=query).status_code == 400, query
    many = "select * from generate_series(1, 100001)"
    assert "over 100,000 rows" in analyst.get("/api/v1/sql", sql=many).json()["error"]
    for _ in range(2):  # the first query's limits must not get in the way of the next
        count = analyst.get("/api/v1/sql", sql="select count(*) as n from register", as_of=1)
        assert count.json() == {"rows": [{"n": 47}]}
    assert ("analyst", "register, in SQL") in rows(team.db, "select account, what from access_log")
    marked = analyst.get("/sql", sql="""select '<b>' as "<i>" """).text
    assert "<b>" not in marked.partition("Rows 1 to 1")[2] and "<i>" not in marked


def test_changes_come_only_from_its_own_pages_at_its_own_address(team):
    client = team.user("administrator").client
    for origin in ("http://elsewhere.example", "null", ""):
        assert client.post("/refresh", headers={"Origin": origin}).status_code == 403
    assert client.get("/", headers={"Host": "elsewhere.example"}).status_code == 400
    away = User(team.origin, follow_redirects=False).post(
        "/sign-in", name="viewer", password=PASSWORD, next="//elsewhere.example"
    )
    assert away.headers["location"] == "/" and "HttpOnly" in away.headers["set-cookie"]


def test_a_request_names_no_folder_file_or_secret_that_was_not_allowed(team):
    user, allowed = team.user("administrator"), team.folder / "allowed"
    inbox = {"name": "in", "dataset": "register", "folder": allowed, "within": "a"}
    pull = f'kind = "redcap"\nurl = "{team.origin}"\ntoken_env = "HOME"\ndataset = "register"'
    for path, fields, words in [
        ("/schedules/inbox", inbox | {"folder": team.folder}, "--folder"),
        ("/schedules/inbox", inbox | {"within": "../out"}, "--folder"),
        ("/schedules/inbox", inbox | {"mapping": 'vocabulary = "x.toml"'}, "that are uploaded"),
        ("/upkeep/backup", {"folder": team.folder}, "--folder"),
        ("/pulls/draft", {"secret": "HOME", "kind": "redcap"}, "--secret"),
        ("/pulls", {"text": pull}, "--secret"),
    ]:
        assert words in said(user.post(path, **fields)), fields
    assert team.db.schedules.describe() == []
    planned = user.upload(f"{HEADER}\nZ,Hill,2022Q4,f,3", "../../away.csv")
    assert [p.parent.name for p in team.folder.rglob("away.csv")] == ["files"]
    user.post(f"{planned.url.path}/discard")
    assert list(team.folder.rglob("away.csv")) == []
    assert user.post("/definitions", text="#" * 1_100_000).status_code == 413


def test_guessing_is_slowed_and_a_removed_account_is_signed_out(team):
    administrator, guesser = team.user("administrator"), User(team.origin)
    administrator.post("/accounts", name="leaver", role="viewer", password=PASSWORD)
    leaver = team.user("leaver")
    token = re.search(r'id="token">(.+?)<', leaver.post("/account/token").text)[1]
    assert guesser.client.get("/api/v1/runs", auth=("any", token)).json()["rows"][0]["run_id"] == 1
    tries = [guesser.post("/sign-in", name="leaver", password=p) for p in [*"abc", PASSWORD]]
    assert [reply.status_code for reply in tries] == [401, 401, 401, 429]
    stored = str(rows(team.db, "select * from accounts, account_keys"))
    assert "$argon2id$" in stored and PASSWORD not in stored and token not in stored

    administrator.post("/accounts", name="leaver", action="remove")
    assert leaver.get("/runs").url.path == "/sign-in"
    assert guesser.client.get("/api/v1/runs", auth=("any", token)).status_code == 401


@ON_DUCKDB
def test_a_token_opens_the_interface_and_no_page(team):
    token = {"Authorization": f"Bearer {team.db.accounts.issue('administrator')}"}
    client = User(team.origin).client
    assert client.get("/api/v1/runs", headers=token).status_code == 200
    assert client.get("/upkeep", headers=token).url.path == "/sign-in"


def test_the_description_of_the_interface_has_each_of_its_addresses(team):
    user = team.user("analyst")
    paths = user.get("/api/openapi.json").json()["paths"]
    assert len(paths) == 5
    for path in (path.replace("{run}", "indicators") for path in paths):
        found = user.get(path, sql="select 1 as n").json()["rows"]
        table = user.get(path, sql="select 1 as n", format="csv").text
        assert table.startswith(",".join(found[0])), json.dumps(found[0])


def test_sign_ins_and_tokens_expire(duckdbs):
    now = [datetime(2024, 1, 1, tzinfo=UTC)]
    accounts = Database(duckdbs.fresh(), clock=lambda: now[0]).accounts
    with pytest.raises(TubercleError, match="from 10 to"):
        accounts.add("a", "viewer", "short")
    accounts.add("a", "viewer", PASSWORD)
    keys = {kind: accounts.issue("a", kind) for kind in (SIGN_IN, TOKEN)}
    assert accounts.holder(keys[TOKEN], SIGN_IN) is None
    for hours, good in [(11, [SIGN_IN, TOKEN]), (2, [TOKEN]), (24 * 365, [])]:
        now[0] += timedelta(hours=hours)
        assert [kind for kind, key in keys.items() if accounts.holder(key, kind)] == good


def test_an_account_that_is_replaced_is_signed_out_everywhere(duck):
    duck.accounts.add("a", "viewer", PASSWORD)
    keys = {kind: duck.accounts.issue("a", kind) for kind in (SIGN_IN, TOKEN)}
    duck.accounts.add("a", "administrator", PASSWORD, update=True)
    assert [duck.accounts.holder(key, kind) for kind, key in keys.items()] == [None, None]


def test_the_manual_s_set_up_behind_nginx_with_tls(duckdbs, cli, tmp_path, monkeypatch):
    if not (nginx := shutil.which("nginx", path="/usr/sbin:/usr/local/sbin:/usr/bin")):
        pytest.skip("nginx is not installed")
    url, port = duckdbs.blank(), free_port()
    monkeypatch.setenv("TUBERCLE_PASSWORD", PASSWORD)
    cli(url, "users", "add", "chief", "--role", "administrator")
    keys = "-keyout tubercle.key -out tubercle.crt -addext subjectAltName=IP:127.0.0.1"
    making = f"openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test {keys}"
    subprocess.run(making.split(), cwd=tmp_path, check=True, capture_output=True)

    origin, inner = f"https://127.0.0.1:{port}", free_port()
    site = blocks("docs/team.md", "nginx")[0].text.replace("listen 443", f"listen 127.0.0.1:{port}")
    site = site.replace("/etc/ssl/private", str(tmp_path)).replace("8765", str(inner))
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    folders = "".join(f"{kind}_temp_path {kind}; " for kind in kinds)
    settings = f"daemon off; pid pid; events {{}} http {{ access_log off; {folders}{site} }}"
    (tmp_path / "nginx.conf").write_text(settings)
    command = [nginx, "-p", tmp_path, "-c", "nginx.conf", "-e", "log"]
    with (
        serving(url, tmp_path / "work", "--url", origin, "--port", inner) as app,
        subprocess.Popen(command) as proxy,
    ):
        try:
            while not (tmp_path / "pid").exists() and proxy.poll() is None:
                time.sleep(0.05)
            trusted = httpx.create_ssl_context()
            trusted.load_verify_locations(tmp_path / "tubercle.crt")
            user = app.user("chief", verify=trusted)
            assert [cookie.secure for cookie in user.client.cookies.jar] == [True]
            assert "Load 1 is stored" in said(user.load(f"{HEADER}\n1,Hill,2022Q1,f,30"))
        finally:
            proxy.terminate()
