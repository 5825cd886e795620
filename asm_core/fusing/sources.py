"""The samples of each source, checked and put in an order that depends on nothing but their values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _inputs
from .._inputs import Array
from . import linking

LONGEST_STEP_S = linking.LONGEST_STEP_S

_ENOUGH = 20_000  # values for a mean or a quantile
_LEAST_WRONG_WAY_KM, _WRONG_WAY_RATIO = 0.3, 10  # trips that go this far back, and so much further than ahead


def some_of(values: Array) -> Array:
    """Evenly spaced, and enough for a mean or a quantile."""
    return values[:: len(values) // _ENOUGH + 1]


class Detectors(NamedTuple):
    position_km: Array
    time_s: Array
    speed_kmh: Array  # (station, time), with NaN for missing

    @property
    def interval_s(self) -> float:
        """0 if there is only one."""
        return float(np.diff(self.time_s).min()) if len(self.time_s) > 1 else 0.0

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

    @property
    def middles(self) -> tuple[Array, Array]:
        return (self.from_km + self.to_km) / 2, (self.start_s + self.end_s) / 2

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
    code = np.full(len(time), -1) if ids is None else _codes(ids[complete])
    probes = Probes(position, time, speed, code)
    if not _is_in_order(probes):
        probes = probes.take(_order(time, position, speed))
        if (is_nameless := probes.trip < 0).any():
            probes.trip[is_nameless] = code.max() + 1 + linking.link(*probes.take(is_nameless)[:3])
        probes = probes.take(_by_trip(probes.trip))
    return _renumbered(probes)


def _codes(ids: Array) -> Array:
    """A whole number for each id, and -1 where it is None or NaN."""
    if ids.dtype == object:
        ids = ids.astype(str)
        is_missing = np.isin(ids, ["None", "nan", "<NA>"])
    else:
        is_missing = np.isnan(ids) if ids.dtype.kind == "f" else np.zeros(len(ids), bool)
    starts = np.flatnonzero(np.append(True, ids[1:] != ids[:-1]))  # of runs of one id, which are looked up once
    code = np.repeat(np.unique(ids[starts], return_inverse=True)[1], np.diff(starts, append=len(ids)))
    return np.where(is_missing, -1, code)


def _is_in_order(probes: Probes) -> bool:
    """Whether each point has a trip, and each trip's points stand together by rising time."""
    continues = np.diff(probes.trip) == 0
    first_codes = probes.trip[np.append(True, ~continues)]
    stand_together = first_codes.min() >= 0 and len(np.unique(first_codes)) == len(first_codes)
    return bool(stand_together and (np.diff(probes.time_s)[continues] > 0).all())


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


def _renumbered(probes: Probes) -> Probes:
    """Trips in order of their starts, whatever their ids. Those that start together go by their later points."""
    position, time, speed, code = probes
    first = np.flatnonzero(np.append(True, code[1:] != code[:-1]))
    sums = [np.add.reduceat(values, first) for values in (speed, position, time)]
    order = np.lexsort((*sums, position[first], time[first]))
    count = np.diff(first, append=len(code))[order]
    moved_by = first[order] - (np.cumsum(count) - count)
    index = np.arange(len(code)) + np.repeat(moved_by, count)
    return Probes(position[index], time[index], speed[index], np.repeat(np.arange(len(order)), count))


def refuse_wrong_way(probes: Probes) -> None:
    """Waves would lean the wrong way on a road whose positions fall in the direction of travel."""
    is_step = (np.diff(probes.trip) == 0) & (np.diff(probes.time_s) <= LONGEST_STEP_S)
    step_km = np.diff(probes.position_km)[is_step]
    ahead_km, back_km = step_km[step_km > 0].sum(), -step_km[step_km < 0].sum()
    if back_km > max(_LEAST_WRONG_WAY_KM, _WRONG_WAY_RATIO * ahead_km):
        raise ValueError(
            "probes: the trips run towards falling position_km. Positions must rise in the direction of travel, so "
            "negate them in every source and in at_km."
        )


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
