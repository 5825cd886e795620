"""Figures for print, drawn without pyplot so that they need no screen and no global state."""

import io
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, dates, rc_context
from matplotlib.colors import LightSource
from matplotlib.figure import Figure

from .. import clock, files
from ..analysis.stored_days import StoredDay
from ..analysis.weekdays import TypicalWeekday
from ..columns import Array
from ..errors import DataError, UsageError
from ..reconstruction.fields import Fields
from ..road import span_in_words
from . import jam_marks
from .packing import thinned, top_of_scale
from .rendering import words
from .subject import Subject
from .units import CONGESTED_SHARE, Quantity, quantities

_STYLE: Any = {
    "font.size": 9, "axes.titlesize": 10, "axes.linewidth": 0.6, "legend.frameon": False, "savefig.dpi": 200,
    "text.parse_math": False, "pdf.fonttype": 42, "svg.hashsalt": "freeway-asm",
}  # fmt: skip
_UNDATED = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
_LONGEST_STEP_S = 3600


def _days(time_s: Array) -> Array:
    return dates.date2num((time_s * 1000).astype("datetime64[ms]"))


def _time_axis(axis: Any, zone: str) -> None:
    locator = dates.AutoDateLocator(clock.zone(zone), minticks=3, maxticks=9)
    axis.set_major_locator(locator)
    formats = (
        ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"],
        ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"],
    )
    axis.set_major_formatter(
        dates.ConciseDateFormatter(locator, clock.zone(zone), formats[0], zero_formats=formats[1], show_offset=False)
    )
    axis.set_label_text(f"Local time ({zone})")


def _on_even_times(fields: Fields, name: str) -> tuple[Array, Array]:
    """An image, and the times of its two edges. Days may differ in their step, as when only some have probes."""
    gaps_s = np.diff(fields.time_s, prepend=-np.inf, append=np.inf)
    widths_s = np.minimum(gaps_s[:-1], gaps_s[1:])
    widths_s[widths_s > _LONGEST_STEP_S] = fields.step_s  # a column that stands alone
    starts_s, ends_s = fields.time_s - widths_s / 2, fields.time_s + widths_s / 2
    centres_s = np.arange(starts_s[0] + widths_s.min() / 2, ends_s[-1], widths_s.min())
    columns = np.searchsorted(starts_s, centres_s, side="right") - 1
    image = np.where(centres_s < ends_s[columns], fields.values[name][:, columns], np.nan)
    return image, np.array([starts_s[0], ends_s[-1]])


def _heat_map(
    axes: Any,
    fields: Fields,
    name: str,
    quantity: Quantity,
    km: Quantity,
    zone: str,
    scale: tuple[float, float],
) -> Any:
    """Traffic runs up the picture. Gaps in time stay blank."""
    image, edges_s = _on_even_times(fields, name)
    half = fields.sign * (np.ptp(fields.along_km) / max(len(fields.along_km) - 1, 1) or 0.1) / 2
    places = (fields.position_km[[0, -1]] + [-half, half]) * km.factor
    colours = colormaps[quantity.colours].with_extremes(bad="#d6dadf")
    drawn = axes.imshow(
        image * quantity.factor,
        colours,
        aspect="auto",
        origin="lower",
        extent=(*_days(edges_s), *places),
        vmin=scale[0],
        vmax=scale[1],
        interpolation_stage="data",
    )
    _time_axis(axes.xaxis, zone)
    axes.set_ylabel(f"{km.label()}, traffic \u2192")
    return drawn


def _maps(subject: Subject, panels: dict[str, Fields]) -> Figure:
    figure = Figure((7.2, 1.2 + 2.5 * len(panels)), layout="constrained")
    column, quantity = subject.column, subject.quantity
    scale = 0, top_of_scale(next(iter(panels.values())).values[column] * quantity.factor)
    stations = np.array([fields.position_km[0] for fields in subject.readings.values()]) * subject.km.factor
    axes = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for panel, (title, fields) in zip(axes, panels.items()):
        drawn = _heat_map(panel, fields, column, quantity, subject.km, subject.zone, scale)
        panel.secondary_yaxis("right").set_ticks(
            stations[(stations >= min(panel.get_ylim())) & (stations <= max(panel.get_ylim()))], labels=[]
        )
        panel.set_title(title, loc="left")
        panel.label_outer()
    figure.colorbar(drawn, ax=axes, label=quantity.label(), pad=0.02, aspect=14 * len(panels) + 8)
    return figure


def _map(subject: Subject) -> Figure:
    figure = _maps(subject, {subject.title(): subject.grid()})
    jam_marks.draw(figure.axes[0], subject.jam_outlines(), subject.km)
    return figure


def _beside_isotropic(subject: Subject) -> Figure:
    method = words(subject.days[0].result.method)
    return _maps(
        subject,
        {f"{method}: {subject.title()}": subject.grid(), words("isotropic"): subject.grid(isotropic=True)},
    )


def _weekday_map(
    subject: Subject, weekday: TypicalWeekday, name: str, quantity: Quantity, top: float, heading: str
) -> Figure:
    figure = Figure((7.2, 3.85), layout="constrained")
    axes = figure.subplots()
    drawn = _heat_map(axes, weekday.fields, name, quantity, subject.km, "UTC", (0, top))  # its times are local already
    axes.xaxis.set_major_formatter(dates.DateFormatter("%H:%M", clock.zone("UTC")))
    axes.set_xlabel(f"Local time of day ({subject.days[-1].timezone})")
    count = len(weekday.days)
    basis = f"{count} weekday{'s' if count > 1 else ''}, {span_in_words(weekday.days[0], weekday.days[-1])}"
    if weekday.fewest_days < count:
        basis += f"; in places as few as {weekday.fewest_days}"
    axes.set_title(f"{subject.days[0].key.corridor}, {heading}\n{basis}", loc="left")
    figure.colorbar(drawn, label=quantity.label(), pad=0.02, aspect=22)
    return figure


def _typical(subject: Subject) -> Figure:
    weekday, speed = subject.typical_weekday(), subject.quantity
    top = top_of_scale(weekday.fields.values["speed_kmh"] * speed.factor)
    return _weekday_map(subject, weekday, "speed_kmh", speed, top, "median speed")


def _congested(subject: Subject) -> Figure:
    weekday, speed = subject.typical_weekday(), subject.quantity
    heading = f"how often it is below {speed.show(weekday.congested_kmh)} {speed.unit}"
    return _weekday_map(subject, weekday, "congested_share", CONGESTED_SHARE, 100, heading)


def _surface(subject: Subject) -> Figure:
    fields, quantity, figure = thinned(subject.grid(), 60_000), subject.quantity, Figure((7.2, 5.2))
    axes: Any = figure.add_axes((0, 0.02, 0.96, 1), projection="3d")
    height = fields.values[subject.column] * quantity.factor
    if min(height.shape) < 2:
        raise UsageError("A surface needs at least two positions and two times. Widen the window.")
    times, places = np.meshgrid(_days(fields.time_s), fields.position_km * subject.km.factor)
    top = top_of_scale(height)
    relief = LightSource(200, 50).hillshade(np.nan_to_num(height) / top, vert_exag=6)[..., None]
    colours = colormaps[quantity.colours](np.clip(height / top, 0, 1) * 0.8 + 0.05)[..., :3] * (0.6 + 0.4 * relief)
    axes.plot_surface(
        times,
        places,
        height,
        facecolors=colours,
        shade=False,
        rstride=1,
        cstride=1,
        linewidth=0,
        antialiased=False,
        rasterized=True,
    )
    axes.set(
        ylabel=f"{subject.km.label()}, traffic \u2192",
        zlabel=quantity.label(),
        ylim=places[[0, -1], 0] + [0, 1e-6],
    )
    axes.set_zlim(0, np.nanmax(height, initial=1e-3))
    _time_axis(axes.xaxis, subject.zone)
    axes.xaxis.labelpad = 14
    axes.locator_params(axis="z", nbins=4)
    axes.set_box_aspect((1.7, 1.1, 0.45))
    axes.view_init(42, -62)
    figure.suptitle(subject.title(), y=0.95)
    return figure


def _series(subject: Subject) -> Figure:
    subject.require_stations()
    if subject.station is None:
        raise UsageError(
            f"A time series needs --station. {subject.title()} has {', '.join(list(subject.readings)[:12])}."
        )
    (measured,), grid = subject.at_stations().values(), subject.grid()
    figure, column, quantity = Figure((7.2, 2.9), layout="constrained"), subject.column, subject.quantity
    axes, row = figure.subplots(), np.abs(grid.along_km - measured.along_km[0]).argmin()
    if column in measured.values:
        axes.plot(
            _days(measured.time_s),
            measured.values[column][0] * quantity.factor,
            ".",
            color="#333333",
            markersize=2.5,
            label="Measured",
        )
    longest_step_s = max(grid.step_s, *(day.result.frame.bin_s for day in subject.days))
    breaks = np.flatnonzero(np.diff(grid.time_s) > 3 * longest_step_s) + 1
    line = (
        np.insert(values, breaks, np.nan) for values in (_days(grid.time_s), grid.values[column][row] * quantity.factor)
    )
    axes.plot(*line, color="#0072b2", linewidth=1.1, label="Field at this place")
    axes.set(ylabel=quantity.label(), ylim=(0, None), xmargin=0)
    axes.set_title(f"{subject.station}, {subject.title()}", loc="left")
    _time_axis(axes.xaxis, subject.zone)
    figure.legend(loc="outside lower right", ncols=2)
    return figure


def _diagram(subject: Subject) -> Figure:
    subject.require_stations()
    names, known = ("lane_density_vpkm", "lane_flow_vph", "speed_kmh"), quantities(subject.units)
    stations = [fields for fields in subject.at_stations().values() if set(names) <= set(fields.values)]
    if not any("flow_vph" in fields.values or "lane_flow_vph" in fields.values for fields in subject.readings.values()):
        raise DataError(f"{subject.title()} has no counts, and so no flow or density. Choose another --kind.")
    if not stations:
        raise DataError(
            f"{subject.title()} has no density, which needs the number of lanes. Add lanes to the stations file."
        )
    density, flow, speed = (
        np.concatenate([fields.values[name][0] for fields in stations]) * known[name].factor for name in names
    )
    figure = Figure((5.2, 3.9), layout="constrained")
    axes = figure.subplots()
    drawn = axes.scatter(
        density,
        flow,
        7 if subject.station else 2,
        speed,
        cmap="viridis",
        vmin=0,
        linewidths=0,
        rasterized=True,
    )
    axes.set(
        xlabel=known[names[0]].label(),
        ylabel=known[names[1]].label(),
        xlim=(0, top_of_scale(density, 0.9999)),
        ylim=(0, None),
    )
    axes.set_title(f"{subject.station or 'All stations'}, {subject.title()}", loc="left")
    figure.colorbar(drawn, label=known[names[2]].label())
    return figure


KINDS: dict[str, Callable[[Subject], Figure]] = {
    "map": _map, "surface": _surface, "isotropic": _beside_isotropic, "series": _series, "diagram": _diagram,
    "typical": _typical, "congested": _congested,
}  # fmt: skip


def save(draw: Callable[[], Figure], path: Path) -> Path:
    kind = path.suffix.casefold().lstrip(".")
    with rc_context(_STYLE):
        return files.publish(path, lambda temporary: draw().savefig(temporary, format=kind, metadata=_UNDATED[kind]))


def plot(subject: Subject, kind: str, path: Path) -> Path:
    if kind not in KINDS:
        raise UsageError(f'--kind is "{kind}". Choose from {", ".join(KINDS)}.')
    return save(lambda: KINDS[kind](subject), path)


def thumbnail(day: StoredDay, units: str) -> bytes:
    """A day's speed field as a small PNG."""
    picture = io.BytesIO()
    with rc_context(_STYLE):
        _map(Subject([day], units=units)).savefig(picture, format="png", dpi=110)
    return picture.getvalue()


def comparison(fields: Fields, titles: list[str], zone: str, units: str) -> Figure:
    """The values "first", "second" and "difference", one above the other."""
    known, figure = quantities(units), Figure((7.2, 7.6), layout="constrained")
    speed = known["speed_kmh"]
    top, widest = (top_of_scale(np.abs(fields.values[name]) * speed.factor) for name in ("first", "difference"))
    panels = [(speed, (0, top))] * 2 + [(replace(speed, title="Difference", colours="PuOr"), (-widest, widest))]
    for axes, name, title, (quantity, scale) in zip(
        figure.subplots(3, sharex=True), fields.values, [*titles, "The second minus the first"], panels
    ):
        figure.colorbar(
            _heat_map(axes, fields, name, quantity, known["km"], zone, scale), label=quantity.label(), pad=0.02
        )
        axes.set_title(title, loc="left")
        axes.label_outer()
    return figure
