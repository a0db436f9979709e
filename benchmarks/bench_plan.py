"""The plan against deSolve with C for one solve, and against Atomica's TB demo for the whole."""

import json
import runpy
import sys
from pathlib import Path

import measure
import pandas as pd
import tomli_w

import tubercle
from tubercle.api import Database
from tubercle_analyses.plan import simulate

_SUPPORT = runpy.run_path(str(measure.HERE.parent / "tests" / "plan_support.py"))
DATA, PARAMS, SPEC = _SUPPORT["DATA"], _SUPPORT["SETS"]["A"], _SUPPORT["SPEC"]
PEER = ("Rscript", measure.HERE / "plan" / "peer_desolve.R", DATA / "reference_A_params.json")
# Only the model's run is timed, and not reading its workbooks, which takes many times as long.
ATOMICA = """
import statistics, timeit, atomica
project = atomica.demo("tb")
print(statistics.median(timeit.repeat(lambda: project.run_sim(store_results=False), number=1, repeat=21)))
"""  # noqa: E501
BUDGET_FOR_EACH = 500_000


def main(folder: Path) -> None:
    reference = pd.read_csv(DATA / "reference_A_all.csv")
    error = (abs(simulate(PARAMS) - reference) / reference.abs().clip(lower=1)).max(axis=None)
    measure.report("Plan: the largest error of `simulate`", 1e6 * error, "in a million", at_most=10)
    peer = json.loads(measure.process(*PEER, "--time", "--compiled").output)["median_seconds"]
    one = measure.function(lambda: simulate(PARAMS), repeats=101)
    measure.compare("Plan: `simulate`, against deSolve with C", one, peer, at_least=4)

    atomica = float(measure.process(sys.executable, "-c", ATOMICA).output.split()[-1])
    run, _ = _country(folder, 28)
    whole = measure.process(*run, repeats=3)
    title = "Plan: 28 districts on 2 cores, in runs of Atomica's TB demo"
    detail = f"{whole.seconds:.3g} s against {atomica:.3g} s"
    measure.report(title, whole.seconds / atomica, "runs", at_most=400, detail=detail)
    bound = "three times that of the largest of its three processes"
    measure.report("Plan: its memory", 3 * whole.gigabytes, "GB", at_most=2, detail=bound)
    again = measure.process(*run, "--set", "reuse=1", "--set", "budget=9000000")
    measure.report("Plan: another budget on that fit", again.seconds, "s")

    run, db = _country(folder, 750)
    large = measure.process(*run)
    measure.compare("Plan: 750 districts, against 28", large.seconds, whole.seconds, at_most=30)
    measure.report("Plan: its largest process", large.gigabytes, "GB")
    shortfall = db.sql("select max(value) as most from estimates where measure like 'shortfall%'")
    measure.report(
        "Plan: how far it may be from the best", 1e4 * shortfall["most"][0], "in a million"
    )


def _country(folder: Path, districts: int) -> tuple[tuple[object, ...], Database]:
    database, spec = folder / f"plan_{districts}.duckdb", folder / f"plan_{districts}.toml"
    db = _SUPPORT["load"](tubercle.connect(database), folder, _SUPPORT["country"](districts))
    spec.write_text(tomli_w.dumps(SPEC | {"budget": BUDGET_FOR_EACH * districts}))
    return (*measure.TUBERCLE, "--db", database, "run", "plan", "--spec", spec, "--workers", 2), db
