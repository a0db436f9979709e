"""The plan's checks against reality, and of its intervals.

Run python benchmarks/plan_reality.py FOLDER. FOLDER holds WHO's figures for Kenya, Malawi and
Viet Nam, as docs/analyses/plan.md describes.
"""

import sys
import tempfile
from pathlib import Path

import measure
import numpy as np
import pandas as pd

import tubercle
from tubercle.plugin import Run
from tubercle_analyses.plan import simulate

sys.path.append(str(measure.HERE.parent / "tests"))
import plan_support as support

PLACES = ("Kenya", "Malawi", "Viet Nam")


def main(source: Path, scratch: Path) -> None:
    db = support.load_countries(tubercle.connect(scratch / "real.duckdb"), source)
    surveys = pd.read_csv(source / "burden.csv").groupby("place")["period"].max()
    runs = {place: db.run("plan", support.national_spec(place), workers=2) for place in PLACES}
    for place, run in runs.items():
        survey = surveys[place]
        print(f"\n{place}")
        _show(run, ("prevalence", survey), ("notified", 2023), ("hiv_share", 2023))
        _show(run, ("incidence", survey), ("incidence", 2023), ("deaths", 2023))
        print(f"  TPT on ART, risk ratio: {_tpt_ratio(run):.2f}")
        print("  Fitted to 2019:")
        early = support.national_spec(place, skip_years=[2020, 2021, 2022, 2023])
        _show(db.run("plan", early, workers=2), ("notified", 2023))
    for coverage in (0.8, 0.45):
        ratios = support.act3_ratios(runs["Viet Nam"], coverage)
        print(
            f"ACT3 at {coverage}: {ratios.mean():.2f}", np.percentile(ratios, [2.5, 97.5]).round(2)
        )
    support.load_deaths(db, source, scratch)
    for place in PLACES:
        print(f"\n{place}, with deaths fitted")
        run = db.run("plan", support.national_spec(place), workers=2)
        _show(run, ("incidence", 2023), ("deaths", 2023))
    print("\nSimulated districts:", support.simulated_districts(400, draws=200))


def _show(run: Run, *wanted: tuple[str, int]) -> None:
    for name, year in wanted:
        row = run.estimates.query(f"measure == '{name}' and period == '{year}'").iloc[0]
        print(f"  {name} {year}: {row.value:,.1f} ({row.ci_low:,.1f} to {row.ci_high:,.1f})")


def _tpt_ratio(run: Run) -> float:
    """Three years of cases on ART with 3HP for all of them, against none."""
    everyone = {"art_tpt": {"coverage": 1 - 1e-9, "completion": 0.82, "efficacy": 0.7}}
    ratios = []
    for k in support.drawn_parameters(run):
        without, treated = (simulate(p).set_index("year").loc[2024:2027] for p in (k, k | everyone))
        risk, progress = k["rr_hiv"] * k["rr_art"], k["stabilise"] * k["fast"] / (1 - k["fast"])
        rate = progress * without["E_a"] + k["reactivate"] * (without["L_a"] + without["R_a"])
        on_art = np.trapezoid(risk * rate + k["relapse"] * without["R_a"])
        ratios.append(1 - (without["cases_hiv"] - treated["cases_hiv"]).iloc[-1] / on_art)
    return float(np.mean(ratios))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]), Path(folder))
