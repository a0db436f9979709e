import os

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, settings
from servers import Postgres

import tubercle
from inboxes import Programme
from support import ACF_SPEC, DuckDBs, PostgresDatabases, load_acf, url_of, writer
from tubercle.cli import main
from tubercle.core.process import tune

tune()

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="Treat a skipped test as a failure.")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, as many tests wait for a server, a browser or a lock."""
    return (os.cpu_count() or 1) + 1


def pytest_collection_modifyitems(items):
    """The longest tests go first, so that no worker is left to finish one alone."""
    longest = ["browser", "demo", "faults", "roles", "review", "schedules", "counting", "programme"]
    longest += ["pull_faults", "pulled_rows", "strain", "releases", "site"]
    items.sort(key=lambda item: item.path.stem.removeprefix("test_") not in longest)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome = "failed"
        report.longrepr = f"Skipped under --no-skips: {report.longrepr[2]}"
    return report


@pytest.fixture(autouse=True)
def clean_environment(monkeypatch):
    for name in ("TUBERCLE_DB", "TUBERCLE_ID_KEY", "TUBERCLE_DEBUG", "TUBERCLE_LOCK_WAIT"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(scope="session")
def duckdbs(tmp_path_factory):
    return DuckDBs(tmp_path_factory.mktemp("duckdb"))


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield PostgresDatabases(server.admin_url)


@pytest.fixture(
    scope="session",
    params=["duckdbs", pytest.param("postgres", marks=pytest.mark.slow)],
    ids=["duckdb", "postgres"],
)
def backend(request):
    """Makes databases of each kind in turn: `.fresh()`, `.blank()` with no schema, `.copy(url)`."""
    return request.getfixturevalue(request.param)


@pytest.fixture
def db(backend):
    """An empty database; the test runs once on DuckDB and once on PostgreSQL."""
    return tubercle.connect(backend.fresh())


@pytest.fixture(scope="session")
def _study(backend, tmp_path_factory):
    db = tubercle.connect(url := backend.fresh())
    load_acf(db, writer(tmp_path_factory.mktemp("study")))
    db.run("acf", ACF_SPEC)
    return url


@pytest.fixture
def study(backend, _study):
    """A database of each kind with two loads and one run of the small ACF study."""
    return tubercle.connect(backend.copy(_study))


@pytest.fixture
def duck(duckdbs):
    """An empty DuckDB database, for tests in which the kind of database cannot matter."""
    return tubercle.connect(duckdbs.fresh())


@pytest.fixture
def csv(tmp_path):
    """Writes indented text as a file, and returns its path."""
    return writer(tmp_path)


@pytest.fixture
def cli():
    """Runs `tubercle --db TARGET ...` and checks its exit status."""

    def invoke(target, *arguments, status=0):
        url = url_of(target) if hasattr(target, "store") else target
        result = CliRunner().invoke(main, ["--db", str(url), *map(str, arguments)])
        assert result.exit_code == status, result.output
        assert "Unexpected" not in result.stderr
        return result

    return invoke


@pytest.fixture
def programme(backend, tmp_path):
    return Programme(backend.fresh(), tmp_path)


@pytest.fixture
def small(duckdbs, tmp_path):
    return Programme(duckdbs.fresh(), tmp_path)
