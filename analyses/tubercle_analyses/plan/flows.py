"""Every flow of the model, written once.

The states are U uninfected, E recently infected, L remotely infected, C cleared by preventive
treatment (TPT), A asymptomatic TB, S symptomatic TB, T on treatment and R recovered. Each exists in
four strata: n without HIV, h with HIV and no ART, a on ART, and p on ART after TPT. So `y[a + S]`
is the adults on ART who have symptoms. `k` is a record of rates, and `year` one of a calendar year.
"""

import math
from typing import Any

from tubercle_analyses.common.ode.compiled import inlined, scratch
from tubercle_analyses.common.ode.moves import Records, leave, move
from tubercle_analyses.common.shares import Array

U, E, L, C, A, S, T, R = range(8)
# The columns that exist only once the plan starts come last, so that the past is quicker to solve.
HISTORY, FUTURE = 32, 46
cases, cases_hiv, deaths, deaths_hiv, sick_years, routine, notified, notified_hiv = range(8)
n, h, a, p = range(8, 40, 8)
found, false_treated, screened, contacts_seen, courses_art, courses_contacts = range(40, FUTURE)

# A gap to the figures for HIV or ART closes in about a month, and nobody is traced more often.
MONTHLY = 12.0
# TB treatment lasts six months.
TREATMENT_ENDS = 2.0


@inlined
def flows(size: int, k: Any, t: float, year: Any, y: Array, d: Array) -> None:
    """Set `d` to the rates of change of `y`."""
    for column in range(size):
        d[column] = 0.0
    negative, off_art, on_art = everyone(y, n), everyone(y, h), everyone(y, a)
    infectious_hiv = infectious(k, y, h) + infectious(k, y, a)
    if size == FUTURE:
        on_art += everyone(y, p)
        infectious_hiv += infectious(k, y, p)
    adults = negative + off_art + on_art

    trend_time = min(max(t, k.trend_start), k.trend_end)
    transmission = k.beta * math.exp(-k.decline * (trend_time - k.trend_start))
    infection = transmission * (infectious(k, y, n) + k.infect_hiv * infectious_hiv) / adults
    detection = detection_rate(k, t)
    other_deaths = tb(k, y, d, n, infection, detection)
    other_deaths += tb(k, y, d, h, infection, detection)
    other_deaths += tb(k, y, d, a, infection, detection)
    if size == FUTURE:
        other_deaths += tb(k, y, d, p, infection, detection)
        if year.funded:
            trace_contacts(k, y, d)
            offer_tpt_on_art(k, y, d)

    entrants = year.growth * adults + other_deaths + d[deaths]
    if entrants >= 0:
        enter(k, d, entrants, infection)
    else:
        for state in range(n, min(size, p + 8)):
            leave(y, d, state, -entrants / adults)

    # People move between strata so as to follow the figures for HIV and ART.
    with_hiv, elapsed = off_art + on_art, t - year.begins
    hiv_gap = (year.hiv + elapsed * year.hiv_rise) * adults - with_hiv
    art_gap = (year.art + elapsed * year.art_rise) * with_hiv - on_art
    if hiv_gap > 0:
        shift(y, d, n, h, MONTHLY * share(hiv_gap, negative))
    if art_gap > 0:
        shift(y, d, h, a, MONTHLY * share(art_gap, off_art))
    elif art_gap < 0:
        shift(y, d, a, h, MONTHLY * share(-art_gap, on_art))
        if size == FUTURE:
            shift(y, d, p, h, MONTHLY * share(-art_gap, on_art))


@inlined
def tb(k: Any, y: Array, d: Array, s: int, infection: float, detection: float) -> float:
    """Infection, disease, routine care and death in one stratum. Return its deaths not from TB."""
    if s == n:
        risk, pace, cure, fatal, die = 1.0, 1.0, k.self_cure, k.tb_death, k.mu
    elif s == h:
        risk, pace, cure, fatal, die = k.rr_hiv, k.speed, 0.0, k.tb_death_h, k.mu + k.mu_h
    else:
        risk, pace, cure = k.rr_hiv * k.rr_art, k.speed, k.self_cure / 2
        fatal, die = k.tb_death_a, k.mu + k.mu_a

    move(y, d, s + U, s + E, infection)
    move(y, d, s + L, s + E, k.reinfect * infection)
    move(y, d, s + C, s + E, k.reinfect * infection)
    move(y, d, s + R, s + E, k.reinfect * infection)
    move(y, d, s + E, s + L, k.stabilise)
    move(y, d, s + R, s + L, k.settle)

    new_cases = move(y, d, s + E, s + A, risk * k.progress)
    new_cases += move(y, d, s + L, s + A, risk * k.reactivate)
    new_cases += move(y, d, s + R, s + A, k.relapse + risk * k.reactivate)
    count(d, s, cases, cases_hiv, new_cases)
    move(y, d, s + A, s + S, pace * k.onset)
    move(y, d, s + A, s + R, cure)
    move(y, d, s + S, s + R, cure)
    count(d, s, deaths, deaths_hiv, leave(y, d, s + S, fatal))
    d[sick_years] += y[s + S]

    starts = treat_symptomatic(k, y, d, s, pace * detection)
    d[routine] += starts
    count(d, s, notified, notified_hiv, k.reported * starts)
    move(y, d, s + T, s + S, TREATMENT_ENDS * k.tx_fail)
    move(y, d, s + T, s + R, TREATMENT_ENDS * (1 - k.tx_fail))

    for state in range(s, s + 8):
        leave(y, d, state, die)
    other_deaths: float = die * everyone(y, s)
    return other_deaths


@inlined
def treat_symptomatic(k: Any, y: Array, d: Array, s: int, rate: float) -> float:
    """Return how many start treatment, with those who will die on it."""
    starts = leave(y, d, s + S, rate)
    dying = starts * (k.tx_death if s == n else k.tx_death_hiv)
    d[s + T] += starts - dying
    count(d, s, deaths, deaths_hiv, dying)
    return starts


@inlined
def enter(k: Any, d: Array, entrants: float, infection: float) -> None:
    """Some of those who turn 15 were infected as children."""
    uninfected = entrants * math.exp(-k.child_years * infection)
    d[n + U] += uninfected
    d[n + L] += entrants - uninfected


@inlined
def trace_contacts(k: Any, y: Array, d: Array) -> None:
    seen = d[contacts_seen] = k.contacts_coverage * k.contacts_per_case * d[notified]
    ill = recent = others = 0.0
    for s in range(n, p + 1, 8):
        ill += y[s + A] + y[s + S]
        recent += y[s + E]
        others += y[s + U] + y[s + L] + y[s + C] + y[s + R]
    reach_ill = min(MONTHLY, share(seen * k.contacts_with_tb, ill))
    reach_recent = min(MONTHLY, share(seen * k.contacts_recent, recent))
    reach_others = min(MONTHLY, share(seen * (1 - k.contacts_with_tb - k.contacts_recent), others))

    well = reach_recent * recent + reach_others * others
    start_tpt = k.contacts_specificity * k.contacts_uptake
    d[false_treated] = well * (1 - k.contacts_specificity) * k.contacts_treated
    d[courses_contacts] = well * start_tpt
    treated = reach_ill * k.contacts_treated
    cleared = start_tpt * k.contacts_completion * k.contacts_efficacy
    for s in range(n, p + 1, 8):
        d[found] += move(y, d, s + A, s + T, treated * k.contacts_sensitivity_a)
        d[found] += treat_symptomatic(k, y, d, s, treated * k.contacts_sensitivity_s)
        move(y, d, s + E, s + C, reach_recent * cleared)
        move(y, d, s + L, s + C, reach_others * cleared)
        move(y, d, s + R, s + C, reach_others * cleared)


@inlined
def offer_tpt_on_art(k: Any, y: Array, d: Array) -> None:
    cleared = k.art_tpt_completion * k.art_tpt_efficacy
    for state in (U, C):
        d[courses_art] += move(y, d, a + state, p + state, k.art_tpt_rate)
    for state in (E, L, R):
        d[courses_art] += move(y, d, a + state, p + C, k.art_tpt_rate * cleared)
        d[courses_art] += move(y, d, a + state, p + state, k.art_tpt_rate * (1 - cleared))


@inlined
def new_year(size: int, k: Any, year: Any, y: Array) -> None:
    """What happens at once on 1 January. Shares of a state take the place of rates."""
    if size == FUTURE and year.is_first:
        for state in range(8):
            move(y, y, a + state, p + state, k.tpt_done)
    if size == FUTURE and year.has_round:
        deaths_before = y[deaths]
        treated = k.screening_coverage * k.screening_treated
        for s in range(n, p + 1, 8):
            well = y[s + U] + y[s + E] + y[s + L] + y[s + C] + y[s + R]
            y[screened] += k.screening_coverage * (well + y[s + A] + y[s + S])
            y[false_treated] += treated * (1 - k.screening_specificity) * well
            starts = move(y, y, s + A, s + T, treated * k.pulmonary * k.screening_sensitivity_a)
            symptomatic = treated * k.pulmonary * k.screening_sensitivity_s
            y[found] += starts + treat_symptomatic(k, y, y, s, symptomatic)
        y[n + U] += y[deaths] - deaths_before


def steady_equations(
    rates: Records, infection: Array, begins: float, growth: float, out: Array
) -> None:
    """Without HIV and with infection held, the flows are linear. Fill in each record's matrix."""
    y, d = scratch(1, HISTORY)[0], scratch(1, HISTORY)[0]
    for row in range(len(rates)):
        k = rates[row]
        for source in range(8):
            for column in range(HISTORY):
                y[column] = d[column] = 0.0
            y[n + source] = 1.0
            other_deaths = tb(k, y, d, n, infection[row], detection_rate(k, begins))
            enter(k, d, growth + other_deaths + d[deaths], infection[row])
            for target in range(8):
                out[row, target, source] = d[n + target] - growth * y[n + target]


@inlined
def detection_rate(k: Any, t: float) -> float:
    trend_time = min(max(t, k.trend_start), k.trend_end)
    rate: float = k.detect * math.exp(k.detect_trend * (trend_time - k.trend_end))
    return rate


@inlined
def infectious(k: Any, y: Array, s: int) -> float:
    people: float = k.infect_a * y[s + A] + y[s + S]
    return people


@inlined
def everyone(y: Array, s: int) -> float:
    people: float = ((y[s + U] + y[s + E]) + (y[s + L] + y[s + C])) + (
        (y[s + A] + y[s + S]) + (y[s + T] + y[s + R])
    )
    return people


@inlined
def shift(y: Array, d: Array, source: int, target: int, rate: float) -> None:
    """Move people to another stratum, each in the same state."""
    for state in range(8):
        move(y, d, source + state, target + state, rate)


@inlined
def count(d: Array, s: int, total: int, total_with_hiv: int, people: float) -> None:
    d[total] += people
    if s != n:
        d[total_with_hiv] += people


@inlined
def share(part: float, whole: float) -> float:
    return part / whole if whole > 0 else 0.0
