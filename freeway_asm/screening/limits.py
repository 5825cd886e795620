"""The operator's limits on a result."""

from ..settings import Limits
from ..store.entries import Result


def breaches(result: Result, limits: Limits) -> list[str]:
    """A sentence for each limit that a freeway-day is outside of."""
    found, rmse = [], result.rmse_kmh
    if limits.max_rmse_kmh is not None and rmse is not None and rmse > limits.max_rmse_kmh:
        found.append(f"its speed error of {rmse:.2f} km/h is above limits.max_rmse_kmh = {limits.max_rmse_kmh:g}.")
    if limits.min_coverage is not None and result.coverage < limits.min_coverage:
        found.append(f"its coverage of {result.coverage:.1%} is below limits.min_coverage = {limits.min_coverage:g}.")
    return found
