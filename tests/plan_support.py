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
        "everything": {"screening": _SCREENING, "art_tpt": _ART, "contacts": _CONTACTS},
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
