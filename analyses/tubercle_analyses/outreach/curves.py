"""Time-to-event curves, and the exponential models fitted to them by least squares."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import optimize

from tubercle_analyses.common.decision.functions import Array
from tubercle_analyses.common.errors import CannotFit

YEAR = 365
CENSORED = -1
# Annual rates, from a mean wait of a thousand years to one of a day.
_RATES = np.geomspace(1e-3, YEAR, 60)


class Incidence(NamedTuple):
    """Step functions that change on each day with an event."""

    days: Array
    at_risk: NDArray[np.int64]
    events: NDArray[np.int64]  # by day and cause
    shares: Array  # cumulative, by day and cause

    def at(self, days: ArrayLike) -> Array:
        steps = np.vstack([np.zeros(self.shares.shape[1]), self.shares])
        return np.asarray(steps[np.searchsorted(self.days, np.asarray(days), side="right")])

    def waiting(self, days: ArrayLike) -> Array:
        """The share with no event yet, which is the Kaplan-Meier estimate."""
        return np.asarray((1 - self.at(days).sum(axis=-1)).clip(min=0))


def aalen_johansen(days: Array, causes: NDArray[np.int64], number_of_causes: int) -> Incidence:
    """Estimate each cause's cumulative incidence. People are at risk on the day they leave."""
    ended = causes != CENSORED
    event_days, positions = np.unique(days[ended], return_inverse=True)
    events = np.zeros((len(event_days), number_of_causes), np.int64)
    np.add.at(events, (positions, causes[ended]), 1)
    at_risk = len(days) - np.searchsorted(np.sort(days), event_days)
    hazards = events / at_risk[:, None]
    waiting_before = np.cumprod(np.append(1, 1 - hazards.sum(axis=1)))[:-1]
    return Incidence(event_days, at_risk, events, np.cumsum(waiting_before[:, None] * hazards, 0))


def kaplan_meier(days: Array, happened: ArrayLike = True) -> Incidence:
    return aalen_johansen(days, np.where(np.broadcast_to(happened, days.shape), 0, CENSORED), 1)


def annual_probability(rate: float) -> float:
    return float(-np.expm1(-rate))


def decay(days: Array, rate: float, floor: float = 0) -> Array:
    """The share still waiting at an annual rate, when a share `floor` waits for ever."""
    return floor + (1 - floor) * np.exp(-rate * days / YEAR)


def fit_decay(days: Array, waiting: Array, floor: float = 0) -> float:
    """Return the annual rate whose `decay` is nearest to the shares still waiting."""
    if not ((days > 0) & (waiting > floor + 1e-9) & (waiting < 1)).any():
        raise CannotFit(
            "its events all fall within one step of the curve", code="outreach.events_in_one_step"
        )

    def misfit(rate: float) -> float:
        return float(np.square(decay(days, rate, floor) - waiting).sum())

    # The misfit is nearly flat far from its minimum, so bracket that before closing in.
    best = int(np.argmin([misfit(rate) for rate in _RATES]))
    if best in (0, len(_RATES) - 1):
        raise CannotFit("no exponential curve comes near its times", code="outreach.no_curve_near")
    bracket = _RATES[best - 1], _RATES[best + 1]
    return float(optimize.minimize_scalar(misfit, bounds=bracket, options={"xatol": 1e-10}).x)


def outcome_curves(days: Array, annual: Array, delay: float) -> Array:
    """The share with each outcome by each day. The first outcome waits for `delay` days."""
    elapsed = np.tile(np.asarray(days, float)[:, None], len(annual))
    elapsed[:, 0] = (elapsed[:, 0] - delay).clip(min=0)
    total = annual.sum()
    return np.asarray(annual / total * (1 - max(1 - total, 0) ** (elapsed / YEAR)))


def with_remainder(shares: Array) -> Array:
    """Add a last column for the share with no outcome yet."""
    return np.column_stack([shares, 1 - shares.sum(axis=1)])


def fit_outcomes(days: Array, shares: Array, delay: float) -> Array:
    """Return the annual probabilities whose `outcome_curves` are nearest to the shares.

    The share still on treatment is fitted too. An outcome that nobody had stays at zero.
    """
    seen = shares[-1] > 0
    if not seen[0]:
        raise CannotFit("nobody completed treatment", code="outreach.nobody_completed")
    if (days > delay).sum() < 2:
        raise CannotFit(
            "nobody was followed for two steps of the curve after day {delay:g}",
            code="outreach.followed_too_briefly",
            delay=delay,
        )

    def annual(rates: Array) -> Array:
        probabilities = np.zeros(len(seen))
        probabilities[seen] = rates / rates.sum() * annual_probability(rates.sum())
        return probabilities

    def residuals(rates: Array) -> Array:
        fitted = outcome_curves(days, annual(rates), delay)
        return (with_remainder(fitted) - with_remainder(shares)).ravel()

    # Searching over rates keeps the probabilities from adding to more than one.
    tolerances = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-13)
    found = optimize.least_squares(residuals, shares[-1, seen], bounds=(1e-12, 20), **tolerances)
    if not found.success:
        raise CannotFit(
            "the search for the best curves did not settle", code="outreach.fit_unsettled"
        )
    best = annual(found.x)
    best[best < 1e-9] = 0  # where the search ran into its bound
    if not best[0]:
        raise CannotFit("too few completed treatment", code="outreach.few_completed")
    return best
