"""The grid of a freeway-day that has probes. Its speeds come from all sources, and all else from the detectors."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from asm_core import Field, Model, smooth_points
from asm_core.fusing.fusion import Fusion, learn
from asm_core.fusing.sources import Sources

from ..columns import Array
from ..settings import CorridorSettings, Grid
from ..store.entries import Frame, Notice
from . import gridding, probe_reach, stoppages
from .fields import Fields
from .probes import Probes
from .samples import Samples
from .validation import FUSED

_ONE_IN, _FEWEST_WITHHELD = 5, 2
_WITNESS_KM, _MOST_WITNESSES_IN_A_GAP, _WITNESS_SUPPORT = 0.5, 3, 0.5


@dataclass(frozen=True)
class Fused:
    """A grid, and what is needed to test it."""

    method: str
    grid: Fields
    of_detectors: Fields | None  # the grid that they give alone, on the same axes
    detector_cells: tuple[slice, slice]
    nearness: Array  # to a probe or a segment
    probes: Probes
    kept: Probes  # what the fusion has learnt from
    withheld: Probes  # and what it is to be tested on
    samples: Samples | None
    model: Model
    fusion: Fusion | None  # None if the settings name the paper's method
    sources: Sources  # of all samples, as the fusion takes them
    kept_sources: Sources

    def at_withheld_stations(self) -> Array | None:
        """Each station's speeds without that station."""
        has_detectors = self.sources.detectors is not None
        return self.fusion.leave_one_out(self.sources) if self.fusion and has_detectors else None

    def along_the_stations(self) -> Fields:
        """The part of the grid that the detectors' own would cover."""
        return self.grid.part(*self.detector_cells)

    def notices(self) -> list[Notice]:
        """Where the sources disagree so much that the fusion has had to choose between them."""
        return [Notice("fusion", note[0].lower() + note[1:]) for note in (self.fusion.notes if self.fusion else ())]

    def description(self) -> dict[str, object]:
        """For freeway_days.parameters."""
        return {"fusion": self.fusion.to_dict()} if self.fusion else {}

    def field(self, *, only_kept: bool = False, with_detectors: bool = True) -> dict[str, Array]:
        """The columns of speed."""
        along_km, time_s = self.grid.along_km, self.grid.time_s
        if self.fusion is None:
            return gridding.columns(
                _by_the_paper(self.kept if only_kept else self.probes, self.model, along_km, time_s)
            )
        sources = self.kept_sources if only_kept else self.sources
        sources = sources if with_detectors else sources.only("probes", "segments")
        return gridding.columns(self.fusion.predict(sources, along_km, time_s))


def grid_settings(settings: CorridorSettings, frame: Frame, probes: Probes) -> Grid:
    """With the step in time decided."""
    has_points = probes.is_of_the_day(probes.points.time_s).any()
    whole_parts_s = [step_s for step_s in probe_reach.STEPS_S if frame.bin_s % step_s == 0]
    step_s = settings.grid.step_s or (max(whole_parts_s, default=frame.bin_s) if has_points else frame.bin_s)
    return settings.grid.model_copy(update={"step_s": step_s})


def _sources(probes: Probes, samples: Samples | None) -> Sources:
    has_speeds = samples is not None and not np.isnan(samples.values["speed_kmh"]).all()
    return Sources.of(
        detectors=samples.arguments() if samples and has_speeds else None,
        probes=probes.points if len(probes.points.trip) else None,
        segments=probes.segments if len(probes.segments.start_s) else None,
    )


def _by_the_paper(probes: Probes, model: Model, along_km: Array, time_s: Array) -> Field:
    """Its sums know only points. So segments count, each at its middle, only where there are no others."""
    points: tuple[Array, ...] = probes.points[:3]
    if not probes.is_of_the_day(probes.points.time_s).any():
        from_km, to_km, start_s, end_s, speed_kmh = probes.segments
        points = (from_km + to_km) / 2, (start_s + end_s) / 2, speed_kmh
    pace = {"pace": 1 / np.maximum(points[2], 1)}
    field = smooth_points(
        points[0], points[1], points[2], along_km, time_s, model.parameters, others=pace, details=True
    )
    return replace(field, others={"travel_speed_kmh": 1 / field.others["pace"]})


def _split(probes: Probes, *, has_detectors: bool) -> tuple[Probes, Probes]:
    """The kept and the withheld: every fifth of the day's trips. Without any other test, every fifth segment speed."""
    points, segments = probes.points, probes.segments
    trips = np.unique(points.trip[probes.is_of_the_day(points.time_s)])[_ONE_IN // 2 :: _ONE_IN]
    hidden_points = np.isin(points.trip, trips if len(trips) >= _FEWEST_WITHHELD else [])
    hidden_segments = np.zeros(len(segments.start_s), bool)
    if not (has_detectors or hidden_points.any()):
        place, moment = (np.unique(column, return_inverse=True)[1] for column in (segments.from_km, segments.start_s))
        hidden_segments = ((2 * place + moment) % _ONE_IN == _ONE_IN // 2) & probes.is_of_the_day(segments.start_s)
    return (
        replace(probes, points=points.take(~hidden_points), segments=segments.take(~hidden_segments)),
        replace(probes, points=points.take(hidden_points), segments=segments.take(hidden_segments)),
    )


def _cells_of(inner: Fields, along_km: Array, time_s: Array) -> tuple[slice, slice]:
    row, column = int(np.abs(along_km - inner.along_km[0]).argmin()), int(np.abs(time_s - inner.time_s[0]).argmin())
    return slice(row, row + len(inner.along_km)), slice(column, column + len(inner.time_s))


def _widened(inner: Fields, along_km: Array, time_s: Array) -> Fields:
    """Blank beyond its own axes, so that a day's totals cover the same road with probes as without."""
    rows, columns = _cells_of(inner, along_km, time_s)
    spare = (rows.start, len(along_km) - rows.stop), (columns.start, len(time_s) - columns.stop)
    values = {
        name: np.pad(array, spare, constant_values=0 if name == "support" else np.nan) if np.any(spare) else array
        for name, array in inner.values.items()
    }
    return replace(inner, along_km=along_km, time_s=time_s, values=values)


def fuse(
    probes: Probes,
    samples: Samples | None,
    inner: Fields | None,
    model: Model,
    settings: CorridorSettings,
    frame: Frame,
) -> Fused:
    """`inner` is the grid of the detectors' `samples`, made with `grid_settings`."""
    grid = grid_settings(settings, frame, probes)
    step_s = grid.step_s or frame.bin_s
    along_km, time_s = probe_reach.axes(probes.without_margins(), grid.step_km, step_s, inner)
    kept, withheld = _split(probes, has_detectors=samples is not None)
    fusion, kept_sources = None, _sources(kept, samples)
    if settings.method == "auto":
        fusion = learn(kept_sources, None if model.method == "asm" else model)
    fused = Fused(
        method=FUSED if fusion else model.method,
        grid=Fields(frame.sign, along_km, time_s, step_s, {}),
        of_detectors=_widened(inner, along_km, time_s) if inner else None,
        detector_cells=_cells_of(inner, along_km, time_s) if inner else (slice(0), slice(0)),
        nearness=probe_reach.nearness(probes, along_km, time_s, step_s, grid),
        probes=probes,
        kept=kept,
        withheld=withheld,
        samples=samples,
        model=model,
        fusion=fusion,
        sources=_sources(probes, samples),
        kept_sources=kept_sources,
    )
    speeds, others = fused.field(), fused.of_detectors.values if fused.of_detectors else {}
    is_blank = fused.nearness < gridding.LEAST_SUPPORT
    if samples:
        stoppages.hold_between_stopped_stations(speeds, samples, along_km, time_s)
        is_blank &= np.isnan(others["speed_kmh"])
    for values in speeds.values():
        values[is_blank] = np.nan
    support = np.maximum(fused.nearness, others.get("support", 0))
    return replace(fused, grid=replace(fused.grid, values=others | speeds | {"support": support}))


def _witness_places(stations_km: Array, along_km: Array) -> Array:
    """Between the stations, and beyond them."""
    if not len(stations_km):
        return np.linspace(along_km[0], along_km[-1], max(round(np.ptp(along_km) / _WITNESS_KM), 1) + 1)
    places = [
        np.arange(stations_km[0] - _WITNESS_KM, along_km[0], -_WITNESS_KM),
        np.arange(stations_km[-1] + _WITNESS_KM, along_km[-1], _WITNESS_KM),
    ]
    for start, end in pairwise(stations_km):
        count = min(max(round((end - start) / _WITNESS_KM) - 1, 0), _MOST_WITNESSES_IN_A_GAP)
        places.append(np.linspace(start, end, count + 2)[1:-1])
    return np.concatenate(places)


def witnesses(fused: Fused) -> tuple[Array, Array, Array]:
    """What may confirm a jam, in the form of detectors: the stations, and the field itself wherever probes are near."""
    grid, samples = fused.grid, fused.samples
    stations_km = samples.along_km if samples else np.empty(0)
    places = np.concatenate([stations_km, _witness_places(stations_km, grid.along_km)])
    rows = np.abs(grid.along_km - places[:, None]).argmin(axis=1)
    speeds = np.where(fused.nearness[rows] >= _WITNESS_SUPPORT, grid.values["speed_kmh"][rows], np.nan)
    if samples:
        columns = stoppages.nearest_columns(samples, grid.time_s)
        is_sampled = np.abs(samples.time_s[columns] - grid.time_s) <= samples.interval_s / 2
        read = np.where(is_sampled, samples.values["speed_kmh"][:, columns], np.nan)
        speeds[: len(read)] = np.where(np.isnan(speeds[: len(read)]), read, speeds[: len(read)])
    order = np.argsort(places, kind="stable")
    return places[order], grid.time_s, speeds[order]
