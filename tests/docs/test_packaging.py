"""Real wheels: Tubercle's own, and that of the package in docs/extending.md."""

import json
import os
import re
import subprocess
import sys
import sysconfig
import tomllib
import zipfile
from importlib.metadata import packages_distributions
from pathlib import Path

import pandas as pd
import pytest
from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

import tubercle
from manual import blocks, follow
from serving import serving
from support import ROOT, rows, url_of
from tubercle import TubercleError, registry

pytestmark = pytest.mark.slow

EXTENDING = "docs/extending.md"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
# Runs commands in one process, so as to import the libraries once, and says where its code was.
USER = """
import json, sys
from importlib.metadata import distribution

(script,) = distribution("tubercle").entry_points.select(group="console_scripts")
for line in sys.argv[1:]:
    script.load()(line.split(), standalone_mode=False)
modules = [module for name, module in sys.modules.items() if name.startswith("tubercle")]
print(json.dumps([script.dist.locate_file("").as_posix(), *(each.__file__ for each in modules)]))
"""


def install(project, folder):
    """Build a project's wheel and unpack it, which is all that one of pure Python needs."""
    (wheel,) = WheelBuilder(str(project)).build(directory=str(folder), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder / "site")
    return folder / "site"


def files_in(folder):
    paths = (path for path in folder.rglob("*") if "__pycache__" not in path.parts)
    return {path.relative_to(folder) for path in paths if path.is_file()}


def test_the_wheel_is_whole_and_works_outside_the_checkout(tmp_path, monkeypatch):
    site = install(ROOT, tmp_path)
    packages = [path.parent for path in ROOT.glob("*/tubercle*/__init__.py")]
    assert len(packages) == 4
    for package in packages:
        assert files_in(site / package.name) == files_in(package)

    commands = [
        "template register --rows 50 --out register.csv",
        "ingest register register.csv",
        "schedule add who --inbox . --dataset notifications --mapping who",
        "report --out pages",
    ]
    # Without `site`, Python does not read the .pth file that leads back to the checkout.
    path = os.pathsep.join([str(site), *map(sysconfig.get_path, ("purelib", "platlib"))])
    printed = subprocess.check_output(
        [sys.executable, "-S", "-c", USER, *commands],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": path},
        text=True,
    )
    assert all(Path(file).is_relative_to(site) for file in json.loads(printed.splitlines()[-1]))
    db = tubercle.connect(tmp_path / "tubercle.duckdb")
    assert rows(db, "select count(*) from register") == [(50,)]
    assert "c_newinc" in db.schedules.describe()[0]["mapping"]["wide"]
    assert "register.csv" in (tmp_path / "pages" / "index.html").read_text(encoding="utf-8")

    # The app and its jobs are other processes, and the PYTHONPATH comes before the checkout.
    monkeypatch.setenv("PYTHONPATH", str(site))
    (site / "tubercle" / "web" / "static" / "app.js").write_text("// from the wheel")
    with serving(db.address, tmp_path / "work") as app:
        user = app.user()
        assert user.get("/static/app.js").text.endswith("// from the wheel")
        assert "The quarterly review" in user.do("/refresh").text


@pytest.mark.parametrize("minor", [10, 11, 14, 15])
def test_make_refuses_the_pythons_that_pip_does_before_it_installs(tmp_path, minor):
    (tmp_path / "pyproject.toml").touch()
    # This Python passes for another, and only says so if it is asked to make an environment.
    (tmp_path / "python.py").write_text(
        f"import sys; sys.version_info = (3, {minor}, 1); del sys.argv[0]\n"
        "exec(sys.argv.pop(1)) if sys.argv[0] == '-c' else sys.exit('Making .venv')"
    )
    command = ["make", "-f", ROOT / "Makefile", "demo", f"PYTHON='{sys.executable}' python.py"]
    said = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr
    is_allowed = f"3.{minor}.1" in SpecifierSet(PROJECT["requires-python"])
    assert said.startswith("Making .venv" if is_allowed else "Tubercle needs Python 3.11 to 3.14")


def test_the_product_imports_each_of_its_dependencies():
    code = "\n".join(path.read_text(encoding="utf-8") for path in ROOT.glob("*/tubercle*/**/*.py"))
    modules = set(re.findall(r"(?m)^ *(?:from|import) (\w+)", code))
    owners = packages_distributions()
    used = {canonicalize_name(name) for module in modules for name in owners.get(module, [])}
    # Starlette reads forms with the one, and `zoneinfo` finds Windows' time zones in the other.
    unused = {Requirement(line).name for line in PROJECT["dependencies"]} - used
    assert unused == {"python-multipart", "tzdata"}


@pytest.fixture(scope="module")
def outside_package(tmp_path_factory):
    project = tmp_path_factory.mktemp("tb_lab")
    for block in blocks(EXTENDING):
        if block.file:
            block.save(project)
    (project / "tb_lab" / "__init__.py").touch()
    return install(project, project / "dist")


@pytest.fixture
def extended(db, outside_package, monkeypatch):
    """A database that was made before the package was installed."""
    monkeypatch.syspath_prepend(outside_package)
    registry._registered.cache_clear()
    yield db
    registry._registered.cache_clear()


def test_an_outside_package_works_as_the_manual_says(extended, tmp_path):
    follow(EXTENDING, tmp_path, url_of(extended))
    assert "positivity" in [analysis.name for analysis in registry.analyses()]
    assert extended.check() == []

    # Hill's 31 of 200 is rounded to 30, and Lake's 4 of 80 is withheld.
    protected = pd.read_csv(extended.export("positivity", tmp_path / "out.csv", protect=True))
    shares = protected.query("measure == 'positivity'").set_index("place")["value"]
    assert shares["Hill"] == 15 and pd.isna(shares["Lake"])
    with pytest.raises(TubercleError, match="No tests are loaded for 2023"):
        extended.run("positivity", {"period": "2023"})
