"""Holding a result against the operator's limits, and against what its corridor usually delivers."""

from collections.abc import Iterable
from statistics import median

from ..settings import Limits
from ..store.catalog import Catalog
from ..store.entries import DayEntry, Result

_MUCH_LESS = 0.75
_USUAL_DAYS = 7


def breaches(result: Result, limits: Limits) -> list[str]:
    """A sentence for each limit that a freeway-day is outside of."""
    found, rmse = [], result.rmse_kmh
    if limits.max_rmse_kmh is not None and rmse is not None and rmse > limits.max_rmse_kmh:
        found.append(f"its speed error of {rmse:.2f} km/h is above limits.max_rmse_kmh = {limits.max_rmse_kmh:g}.")
    if limits.min_coverage is not None and result.coverage < limits.min_coverage:
        found.append(f"its coverage of {result.coverage:.1%} is below limits.min_coverage = {limits.min_coverage:g}.")
    return found


def shortfall(catalog: Catalog, entry: DayEntry, least_days: int = 3) -> str | None:
    """Says so if a day's records cover much less time than those of the last seven stored days before it."""
    share = entry.screening.day_share if entry.screening else None
    if share is None or share >= _MUCH_LESS:
        return None
    earlier = catalog.day_shares_before(entry.key, _USUAL_DAYS)
    if len(earlier) < least_days or share >= _MUCH_LESS * median(earlier):
        return None
    return (
        f"its records cover {24 * share:.1f} hours, where the days before had {24 * median(earlier):.1f}. "
        "Check the delivery."
    )


def doubts(catalog: Catalog, entry: DayEntry) -> list[str]:
    """Why a day that has a result is to be checked, in words. Empty if it can be trusted."""
    return [*(entry.result.notices if entry.result else ()), *filter(None, [shortfall(catalog, entry)])]


def sentences(reasons: Iterable[str]) -> str:
    """Reasons are written to follow a freeway-day's name. Here they stand by themselves."""
    return " ".join(reason[0].upper() + reason[1:] for reason in reasons)
