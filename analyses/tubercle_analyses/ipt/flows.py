"""Every flow of the model, written once.

S is susceptible, E latent TB, I active TB, T on TB treatment and C latent TB cured by IPT. The
strata are children (p), HIV-negative adults (N), HIV without ART (H), and on ART: before IPT
(AIpre), on it (AIon), after or refusing it (AIpost), and on TB treatment (T_A).
"""

import math
from typing import Any

from tubercle_analyses.common.ode.compiled import inlined
from tubercle_analyses.common.ode.moves import leave, move
from tubercle_analyses.common.shares import Array

# Columns are ordered by when they come to exist, so that each era solves only the first so many.
BEFORE_HIV, BEFORE_IPT, WITH_IPT = 6, 38, 43
S_p, E_p, S_N, E_N, I_N, T_N = range(BEFORE_HIV)
S_H, E_H, I_H, S_AIpre, E_AIpre, I_AIpre, S_AIpost, E_AIpost, I_AIpost, T_A = range(6, 16)
PT_ipt, PT_arv, PT_tbtx, PT_tbtx_hiv, TBinc, TBinc_hiv, TBinc_arv, HIVinc = range(16, 24)
T_start, TA_start, IPT_start, ART_start, M_tot, M, M_hiv, M_arv = range(24, 32)
M_tb, M_tb_hiv, M_tb_arv, M_tb_attr, M_tb_hiv_attr, M_tb_arv_attr = range(32, BEFORE_IPT)
S_AIon, E_AIon, I_AIon, C_AIon, C_AIpost = range(BEFORE_IPT, WITH_IPT)
# One more column is reported and not solved: new cases a year, at that instant.
TBinc_rate = WITH_IPT


@inlined
def flows(era: int, k: Any, t: float, hiv_incidence: float, y: Array, d: Array) -> None:
    """Set `d` to the rates of change of `y`, given the record of rates `k`."""
    for column in range(era):
        d[column] = 0.0
    negative = y[S_N] + y[E_N] + y[I_N] + y[T_N]
    adults, infectious = negative, y[I_N]
    on_ipt = on_art = ill_on_art = 0.0
    if era > BEFORE_HIV:
        on_ipt = y[S_AIon] + y[E_AIon] + y[I_AIon] + y[C_AIon]
        on_art = y[S_AIpre] + y[E_AIpre] + y[I_AIpre] + on_ipt + y[T_A]
        on_art += y[S_AIpost] + y[E_AIpost] + y[I_AIpost] + y[C_AIpost]
        ill_on_art = y[I_AIpre] + y[I_AIon] + y[I_AIpost]
        adults += y[S_H] + y[E_H] + y[I_H] + on_art
        infectious += k.rr_tb * (y[I_H] + ill_on_art)
    L = k.beta_t1 * infectious / adults
    R = (1 - k.m) * L

    # Children, and HIV-negative adults. Each death is a birth.
    move(y, d, S_p, S_N, k.epsilon)
    move(y, d, E_p, E_N, k.epsilon)
    move(y, d, S_p, E_p, L)
    cases = tb(y, d, S_N, E_N, I_N, L, R, k.x, k.p, k.sigma)
    treated = move(y, d, I_N, T_N, k.tau)
    move(y, d, T_N, E_N, k.rho * k.phi)
    move(y, d, T_N, I_N, (1 - k.rho) * k.phi)
    child_deaths = leave(y, d, S_p, k.mu_peds) + leave(y, d, E_p, k.mu_peds)
    ill_deaths = leave(y, d, I_N, k.mu_tb) + leave(y, d, T_N, k.mu_tr)
    deaths = leave(y, d, S_N, k.mu) + leave(y, d, E_N, k.mu) + ill_deaths
    d[S_p] += child_deaths + deaths
    if era == BEFORE_HIV:
        return

    # HIV infection, and the start of ART.
    H = hiv_infections(k, t, hiv_incidence, adults) / negative
    G = art_start_rate(k, t)
    move(y, d, S_N, S_H, H)
    move(y, d, E_N, E_H, H)
    move(y, d, I_N, I_H, H)
    art_starts = move(y, d, T_N, T_A, H)
    art_starts += move(y, d, S_H, S_AIpre, G)
    art_starts += move(y, d, E_H, E_AIpre, G)
    art_starts += move(y, d, I_H, I_AIpre, G)

    # TB with HIV.
    cases_h = tb(y, d, S_H, E_H, I_H, L, R, k.x_h, k.p_h, k.sigma_h)
    cases_a = tb(y, d, S_AIpre, E_AIpre, I_AIpre, L, R, k.x_a, k.p_a, k.sigma_a)
    cases_a += tb(y, d, S_AIpost, E_AIpost, I_AIpost, L, R, k.x_a, k.p_a, k.sigma_a)
    treated_h = move(y, d, I_H, T_A, k.tau_h)
    treated_a = move(y, d, I_AIpre, T_A, k.tau_a + k.e * k.iota)
    treated_a += move(y, d, I_AIpost, T_A, k.tau_a)
    move(y, d, T_A, E_AIpost, (1 - k.z) * k.rho * k.phi)
    move(y, d, T_A, I_AIpost, (1 - k.z) * (1 - k.rho) * k.phi)

    # Deaths with HIV.
    ill_deaths_h = leave(y, d, I_H, k.mu_tb_hiv)
    well_deaths_h = leave(y, d, S_H, k.mu_hiv) + leave(y, d, E_H, k.mu_hiv)
    ill_deaths_a = leave(y, d, I_AIpre, k.mu_tb_arv) + leave(y, d, I_AIpost, k.mu_tb_arv)
    ill_deaths_a += leave(y, d, T_A, k.mu_tr)
    well_deaths_a = leave(y, d, S_AIpre, k.mu_arv) + leave(y, d, E_AIpre, k.mu_arv)
    well_deaths_a += leave(y, d, S_AIpost, k.mu_arv) + leave(y, d, E_AIpost, k.mu_arv)

    if era == WITH_IPT:
        # The offer of IPT. As published, its total leaves out those who start after a cure.
        d[IPT_start] += offer(y, d, S_AIpre, S_AIon, S_AIpost, k.iota, k.q)
        d[IPT_start] += offer(y, d, E_AIpre, E_AIon, E_AIpost, k.iota, k.q)
        d[IPT_start] += offer(y, d, I_AIpre, I_AIon, I_AIpost, (1 - k.e) * k.iota, k.q)
        d[IPT_start] += move(y, d, T_A, I_AIon, k.z * (1 - k.rho) * k.phi)
        move(y, d, T_A, E_AIon, k.z * k.rho * k.phi)

        # TB on IPT, and after a cure by it.
        f = k.f_i
        cases_a += tb(y, d, S_AIon, E_AIon, I_AIon, f * L, f * R, k.x_a, f * k.p_a, k.sigma_a)
        treated_a += move(y, d, I_AIon, T_A, k.tau_a)
        move(y, d, E_AIon, C_AIon, k.s_ipt)
        cases_a += infect(y, d, C_AIon, E_AIon, I_AIon, f * R, k.x_a)
        cases_a += infect(y, d, C_AIpost, E_AIpost, I_AIpost, R, k.x_a)

        # IPT stops.
        move(y, d, S_AIon, S_AIpost, k.kappa)
        move(y, d, E_AIon, E_AIpost, k.kappa)
        move(y, d, I_AIon, I_AIpost, k.kappa)
        move(y, d, C_AIon, C_AIpost, k.kappa)

        # Deaths on IPT, and after a cure by it.
        ill_deaths_a += leave(y, d, I_AIon, k.mu_tb_ai)
        well_deaths_a += leave(y, d, S_AIon, k.mu_ai) + leave(y, d, E_AIon, k.mu_ai)
        well_deaths_a += leave(y, d, C_AIon, k.mu_ai) + leave(y, d, C_AIpost, k.mu_arv)

    # The running totals.
    d[PT_ipt] = on_ipt
    d[PT_arv] = on_art
    d[PT_tbtx] = y[T_N] + y[T_A]
    d[PT_tbtx_hiv] = y[T_A]
    d[TBinc_arv] = cases_a
    d[TBinc_hiv] = cases_a + cases_h
    d[TBinc] = cases_a + cases_h + cases
    d[HIVinc] = H * negative
    d[TA_start] = treated_a + treated_h
    d[T_start] = treated_a + treated_h + treated
    d[ART_start] = art_starts + treated_h
    d[M_arv] = ill_deaths_a + well_deaths_a
    d[M_hiv] = d[M_arv] + ill_deaths_h + well_deaths_h
    d[M] = d[M_hiv] + deaths
    d[M_tot] = d[M] + child_deaths
    d[S_p] += d[M_hiv]
    # TB deaths are those above the background rate; attributable ones, above the stratum's own.
    tb_deaths = ill_deaths - k.mu * (y[I_N] + y[T_N])
    d[M_tb_arv] = ill_deaths_a - k.mu * (ill_on_art + y[T_A])
    d[M_tb_hiv] = d[M_tb_arv] + ill_deaths_h - k.mu * y[I_H]
    d[M_tb] = d[M_tb_hiv] + tb_deaths
    without_tb = k.mu_arv * (y[I_AIpre] + y[I_AIpost] + y[T_A]) + k.mu_ai * y[I_AIon]
    d[M_tb_arv_attr] = ill_deaths_a - without_tb
    d[M_tb_hiv_attr] = d[M_tb_arv_attr] + ill_deaths_h - k.mu_hiv * y[I_H]
    d[M_tb_attr] = d[M_tb_hiv_attr] + tb_deaths


@inlined
def tb(
    y: Array,
    d: Array,
    susceptible: int,
    latent: int,
    active: int,
    infection: float,
    reinfection: float,
    fast: float,
    reactivation: float,
    self_cure: float,
) -> float:
    """The natural history of TB in one stratum. Return its new cases a year."""
    cases = infect(y, d, susceptible, latent, active, infection, fast)
    cases += move(y, d, latent, active, fast * reinfection + reactivation)
    move(y, d, active, latent, self_cure)
    return cases


@inlined
def infect(
    y: Array, d: Array, source: int, latent: int, active: int, rate: float, fast: float
) -> float:
    move(y, d, source, latent, (1 - fast) * rate)
    return move(y, d, source, active, fast * rate)


@inlined
def offer(
    y: Array, d: Array, source: int, on: int, post: int, rate: float, refusing: float
) -> float:
    move(y, d, source, post, refusing * rate)
    return move(y, d, source, on, (1 - refusing) * rate)


@inlined
def is_exhausted(y: Array) -> bool:
    """Whether HIV has left no adult to infect."""
    return bool(y[S_N] + y[E_N] + y[I_N] + y[T_N] <= 1e-4 * (y[S_H] + y[E_H]))


@inlined
def hiv_infections(k: Any, t: float, national_incidence: float, adults: float) -> float:
    """New infections a year: a growth curve, until the national series begins."""
    if math.isnan(national_incidence):
        years: float = t - k.hiv_origin
        return 10 * (math.exp(k.hiv_growth * years) - 1) / years
    infections: float = k.hivinc_s * national_incidence * adults
    return infections


@inlined
def art_start_rate(k: Any, t: float) -> float:
    """`mu_hiv` times the odds of detection, which follows a logistic curve."""
    lag = math.exp(-(k.hiv_cdr_intercept + k.hiv_cdr_slope * t))
    rate: float = k.mu_hiv * k.hiv_cdr_max / (1 + lag - k.hiv_cdr_max)
    return rate
