"""The samples of each source, checked and put in an order that depends on nothing but their values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _inputs
from .._inputs import Array
from . import linking


class Detectors(NamedTuple):
    position_km: Array
    time_s: Array
    speed_kmh: Array  # (station, time), with NaN for missing

    def without(self, rows: Array) -> "Detectors | None":
        """With those stations silent, or None if that leaves no sample."""
        speed = self.speed_kmh.copy()
        speed[rows] = np.nan
        return None if np.isnan(speed).all() else self._replace(speed_kmh=speed)


class Probes(NamedTuple):
    """In order of trip and then of time. Trips are numbered from 0, in order of their first points."""

    position_km: Array
    time_s: Array
    speed_kmh: Array
    trip: Array

    def take(self, chosen: Array) -> "Probes":
        return Probes(*(column[chosen] for column in self))


class Segments(NamedTuple):
    from_km: Array
    to_km: Array
    start_s: Array
    end_s: Array
    speed_kmh: Array

    def take(self, chosen: Array) -> "Segments":
        return Segments(*(column[chosen] for column in self))


@dataclass(frozen=True, eq=False)
class Sources:
    """Make one with `Sources.of`. A source that has no sample is None."""

    detectors: Detectors | None = None
    probes: Probes | None = None
    segments: Segments | None = None

    @classmethod
    def of(
        cls,
        detectors: Sequence[ArrayLike] | None = None,
        probes: Sequence[ArrayLike] | None = None,
        segments: Sequence[ArrayLike] | None = None,
    ) -> "Sources":
        """From the tuples that `fuse` takes. Points and segments that hold a NaN are left out."""
        return cls(
            None if detectors is None else _detectors(detectors),
            None if probes is None else _probes(probes),
            None if segments is None else _segments(segments),
        )

    def only(self, *names: str) -> "Sources":
        """Without the sources that are not named."""
        return replace(self, **{name: None for name in vars(self) if name not in names})


def _parts(source: str, given: Any, names: Sequence[str], optional: int = 0) -> list[Any]:
    if not isinstance(given, tuple | list | np.ndarray) or not len(names) - optional <= len(given) <= len(names):
        raise ValueError(f"{source} must be a tuple of ({', '.join(names)}).")
    return list(given)


def _refuse_negative(source: str, speed: Array) -> None:
    if (speed < 0).any():
        place = ", ".join(map(str, np.argwhere(speed < 0)[0]))
        raise ValueError(f"{source}: speed_kmh[{place}] is negative. Write NaN for a missing sample.")


def _columns(source: str, parts: list[Any], names: Sequence[str]) -> tuple[list[Array], Array]:
    """Arrays of one length, and which of their rows are complete."""
    columns = [np.atleast_1d(_inputs.numbers(f"{source}: {name}", part)) for name, part in zip(names, parts)]
    for name, column in zip(names, columns):
        if column.shape != (len(columns[0]),):
            raise ValueError(f"{source}: {name} has shape {column.shape}, but needs ({len(columns[0])},).")
        if np.isinf(column).any():
            raise ValueError(f"{source}: {name}[{np.isinf(column).argmax()}] is infinite. Write NaN if it is missing.")
    return columns, ~np.any([np.isnan(column) for column in columns], axis=0)


def _detectors(given: Sequence[ArrayLike]) -> Detectors | None:
    position, time, speed = _parts("detectors", given, Detectors._fields)
    if not np.size(speed):
        return None
    found = Detectors(*_inputs.detectors(position, time, speed)[:3])
    return None if np.isnan(found.speed_kmh).all() else found


def _probes(given: Sequence[ArrayLike]) -> Probes | None:
    parts = _parts("probes", given, Probes._fields, optional=1)
    columns, complete = _columns("probes", parts[:3], Probes._fields)
    ids = None if len(parts) == 3 or parts[3] is None else np.atleast_1d(np.asarray(parts[3]))
    if ids is not None and ids.shape != complete.shape:
        raise ValueError(f"probes: trip has shape {ids.shape}, but needs {complete.shape}.")
    if not complete.any():
        return None
    position, time, speed = (column[complete] for column in columns)
    speed = np.maximum(speed, 0)  # noise takes the speed of a vehicle at rest below 0
    order = _order(time, position, speed)
    position, time, speed = position[order], time[order], speed[order]
    trip = linking.link(position, time, speed) if ids is None else _numbered(ids[complete][order], time, position)
    return Probes(position, time, speed, trip).take(_by_trip(trip))


def _order(time: Array, position: Array, speed: Array) -> Array:
    """By time, position and speed. A complex number sorts by two keys in one pass."""
    key = time + 1j * position
    order = np.argsort(key)
    key = key[order]
    same = np.flatnonzero(key[1:] == key[:-1])
    tied = np.union1d(same, same + 1)
    order[tied] = order[tied][np.lexsort((speed[order[tied]], key[tied]))]
    return order


def _by_trip(trip: Array) -> Array:
    return np.argsort(trip.astype(np.uint16) if trip.max() < 2**16 else trip, kind="stable")


def _numbered(ids: Array, time: Array, position: Array) -> Array:
    """Numbers for the ids, by each trip's start. Trips that start together are told apart by their later points."""
    code = np.unique(ids.astype(str) if ids.dtype == object else ids, return_inverse=True)[1]
    first = np.full(code.max() + 1, len(code))
    np.minimum.at(first, code, np.arange(len(code)))
    keys = np.bincount(code, position), np.bincount(code, time - time[0]), position[first], time[first]
    return np.argsort(np.lexsort((first, *keys)))[code]


def _segments(given: Sequence[ArrayLike]) -> Segments | None:
    columns, complete = _columns("segments", _parts("segments", given, Segments._fields), Segments._fields)
    found = Segments(*columns)
    _refuse_negative("segments", found.speed_kmh)
    for first, last in (("from_km", "to_km"), ("start_s", "end_s")):
        wrong = complete & (getattr(found, last) <= getattr(found, first))
        if wrong.any():
            raise ValueError(
                f"segments: {last}[{wrong.argmax()}] is not above {first}[{wrong.argmax()}]. "
                "Positions must rise in the direction of travel, and a period must end after it starts."
            )
    found = found.take(complete)
    return found.take(np.lexsort(found[::-1])) if complete.any() else None
