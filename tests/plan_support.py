"""Invented countries for the plan's tests and benchmark, and the reference parameters."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

DATA = Path(__file__).parent / "data" / "plan"
EXPECTED = json.loads((DATA / "expected.json").read_text())
SETS = {name: json.loads((DATA / f"reference_{name}_params.json").read_text()) for name in "AB"}
OPTIONS = ("screening", "art_tpt", "contacts")

_SCREENING = {"rounds": [2024, 2025], "coverage": 0.6, "cost": 3}
_ART = {"regimen": "3hp", "coverage": 0.5}
_CONTACTS = {"regimen": "3hp", "coverage": 0.7, "cost": 6}
SPEC = {
    "national": "Nation",
    "start": 2024,
    "budget": 2_000_000,
    "treatment_cost": 250,
    "regimens": {"3hp": {"cost": 18}},
    "packages": {
        "screen": {"screening": _SCREENING},
        "art": {"art_tpt": _ART},
        "homes": {"contacts": _CONTACTS},
        "everything": {"screening": {**_SCREENING}, "art_tpt": {**_ART}, "contacts": {**_CONTACTS}},
    },
}


def only(params, scenario):
    """The parameters with no option, with one, or with all."""
    dropped = [name for name in OPTIONS if scenario not in (name, "all")]
    return {key: value for key, value in params.items() if key not in dropped}


def country(districts, seed=0):
    """Tables by dataset. Districts differ in size, in notification rate and in HIV."""
    rng = np.random.default_rng(seed)
    names = [f"District {number + 1}" for number in range(districts)]
    rows = {name: [] for name in ("population", "notifications", "hiv")}
    for name in names:
        size, rate, hiv = np.array([300_000, 250e-5, 5]) * rng.lognormal(0, [0.5, 0.4, 0.3])
        for year in range(2013, 2024):
            adults = round(size * 1.025 ** (year - 2020))
            cases = rng.poisson(adults * rate * 0.985 ** (year - 2020))
            with_hiv = rng.binomial(cases, 0.25 * hiv / 5 / (0.75 + 0.25 * hiv / 5))
            on_art = round(adults * hiv / 100 * (0.45 + 0.04 * (year - 2013)))
            rows["population"].append((name, year, "15+", adults))
            rows["notifications"].append((name, year, "all_forms", "15+", cases))
            rows["notifications"].append((name, year, "hiv_positive", "15+", with_hiv))
            rows["hiv"].append((name, year, round(hiv, 2), on_art))
    rows["places"] = [("Nation", None), *((name, "Nation") for name in names)]
    rows["burden"] = [
        ("Nation", 2016, "prevalence", 550, 450, 660),
        ("Nation", 2023, "deaths", 70, 48, 100),
    ]
    headers = {
        "places": "place parent",
        "population": "place period age_band population",
        "notifications": "place period case_type age_band cases",
        "hiv": "place period prevalence on_art",
        "burden": "place period measure value low high",
    }
    return {name: pd.DataFrame(rows[name], columns=each.split()) for name, each in headers.items()}


def load(db, folder, tables):
    for dataset, table in tables.items():
        table.to_csv(path := Path(folder) / f"synthetic_{dataset}.csv", index=False)
        db.ingest(dataset, path)
    return db


def load_countries(db, folder):
    """Kenya, Malawi and Viet Nam, from WHO's figures in a folder."""
    for dataset in ("population", "notifications", "hiv", "burden"):
        db.ingest(dataset, Path(folder) / f"{dataset}.csv")
    return db


def load_deaths(db, folder, scratch):
    estimates = pd.read_csv(Path(folder) / "burden_not_fitted.csv")
    load(db, scratch, {"burden": estimates[estimates["measure"] == "deaths"]})


def national_spec(place, **changes):
    settings = EXPECTED["national_fit"]["settings"]
    own = {"national": place, "hiv_start": settings["hiv_start"][place], "budget": 1e9}
    return SPEC | settings | own | {"packages": {"screen": SPEC["packages"]["screen"]}} | changes


def drawn_parameters(run):
    """Each draw of a national fit, as `simulate` takes it."""
    from tubercle_analyses.plan.parameters import USUAL

    draws = run.draws.query("model == 'national_fit'")
    curves = (
        run.curves.query("model == 'national_fit'").sort_values("x").groupby("measure")["value"]
    )
    series = {
        "adults": list(curves.get_group("adults")),
        "hiv": list(curves.get_group("hiv_prevalence") / 100),
        "art": list(curves.get_group("art_coverage") / 100),
    }
    dates = {"start": run.spec["start"], "trend_end": run.spec["start"], "years": 3}
    table = draws.pivot(index="draw", columns="measure", values="value")
    return [USUAL | row | series | dates for row in table.to_dict("records")]


def act3_ratios(run, coverage):
    """The TB that Xpert would find after three rounds, against none, in each draw."""
    from tubercle_analyses.plan import simulate

    def found(params):
        row = simulate(params | {"start": 2014}).set_index("year").loc[2017]
        return 0.6 * row.filter(regex="^A_").sum() + 0.84 * row.filter(regex="^S_").sum()

    rounds = {"screening": EXPECTED["act3"]["screening"] | {"coverage": coverage}}
    return np.array([found(each | rounds) / found(each) for each in drawn_parameters(run)])


def people_of(params, scale=1):
    from tubercle_analyses.plan.model import Population

    adults, hiv, art = np.array([params["adults"], params["hiv"], params["art"]], float)
    return Population(params["first_year"], adults * scale, hiv, art)


def fitted_district(notified, shakes, scale=1 / 50):
    """Fit a district of set A's nation to its cases by year. Gives its draws and prevalence."""
    from tubercle_analyses.plan import fit, model
    from tubercle_analyses.plan.district import DistrictTask, fit_district
    from tubercle_analyses.plan.notified import Notified, targets_of

    nation, people = SETS["A"], people_of(SETS["A"], scale)
    targets = list(targets_of({year: Notified(cases) for year, cases in notified.items()}))
    task = DistrictTask(None, [], nation, people, targets, 2023, (0.7, 0.3), shakes, None)
    fitted = fit_district(task)
    figures = fit.yearly(model.past(nation | fitted, people, 2024), 2023)
    return fitted, figures[:, 0, fit.FIGURES.index("prevalence")]


def simulated_districts(count, draws):
    """Draw districts from the fit's own priors, and see how well it finds their prevalence."""
    from scipy.stats import spearmanr

    from tubercle_analyses.plan import simulate

    rng, nation, years, rows = np.random.default_rng(0), SETS["A"], range(2017, 2024), []
    for _ in range(count):
        own = {
            name: nation[name] * rng.lognormal(0, sd)
            for name, sd in (("foi", 0.7), ("detect", 0.3))
        }
        path = simulate(nation | own).set_index("year") / 50
        ill, adults = (
            path.filter(regex=r).sum(axis=1).loc[2023:2024].sum() for r in ("^[AS]_", "^._")
        )
        expected = path["notified"].diff().shift(-1)
        notified = {year: rng.poisson(expected[year] * rng.lognormal(0, 0.1)) for year in years}
        _, fitted = fitted_district(notified, rng.standard_normal((draws, len(years) + 2)))
        true, (low, high) = (
            1e5 * nation["pulmonary"] * ill / adults,
            np.percentile(fitted, [2.5, 97.5]),
        )
        rows.append((true, fitted.mean(), notified[2023], low <= true <= high))
    true, fitted, notified, covered = np.array(rows).T
    return {
        "coverage": covered.mean(),
        "ranking by the fit": spearmanr(true, fitted)[0],
        "ranking by notifications": spearmanr(true, notified)[0],
    }
