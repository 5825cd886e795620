"""Jams drawn over a figure's map. assets/jams.js does the same in a page."""

from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox

from ..columns import Array
from .outlines import Outline
from .units import Quantity

_INK, _JAM, _INCIDENT = "#1b2430", "#ffffff", "#2ee6ff"  # no colour of the speed scale is near these two
_FONT_PT = 6.5
_LABEL_STEPS = ((0, 1), (1, 1), (-1, 1), (0, -1), (1, -1), (-1, -1))  # where a label may go, in its own sizes


def _edged(width: float, edge: float = 1.2, alpha: float = 1.0) -> dict[str, Any]:
    return {"linewidth": width, "path_effects": [withStroke(linewidth=width + edge, foreground=_INK, alpha=alpha)]}


def _colour(outline: Outline) -> str:
    return _INCIDENT if outline.jam.possible_incident else _JAM


def _on_axes(points: Any, km: Quantity) -> Array:
    """From epoch seconds and the agency's km."""
    time_s, position_km = np.asarray(points, float).T
    return np.column_stack([dates.date2num((time_s * 1000).astype("datetime64[ms]")), position_km * km.factor])


def _heads(outline: Outline, km: Quantity) -> list[Array]:
    return [_on_axes([(head.start_s, head.km), (head.end_s, head.km)], km) for head in outline.heads]


def _anchor(axes: Any, outline: Outline, km: Quantity) -> Array | None:
    """In pixels: the middle of what shows of its head, or else the most downstream point that shows of its outline."""
    box = axes.bbox.padded(0.5)
    for head in _heads(outline, km):
        (left, height), (right, _) = axes.transData.transform(head)
        if box.y0 <= height <= box.y1 and left <= box.x1 and right >= box.x0:
            return np.array([(max(left, box.x0) + min(right, box.x1)) / 2, height])
    points = axes.transData.transform(_on_axes(np.concatenate(outline.rings), km))
    inside = points[((points >= box.min) & (points <= box.max)).all(axis=1)]
    return inside[inside[:, 1].argmax()] if len(inside) else None


def _label(axes: Any, outline: Outline, anchor: Array, taken: list[Bbox]) -> None:
    """Downstream of the head if there is room, where it hides no congestion. Left out if there is none near."""
    text = outline.jam.label + (" !" if outline.jam.possible_incident else "")
    half = np.array([0.32 * len(text) + 0.35, 0.8]) * _FONT_PT * axes.figure.dpi / 72
    for step in _LABEL_STEPS:
        centre = np.clip(anchor + half * step * (2.1, 1.8), axes.bbox.min + half, axes.bbox.max - half)
        place = Bbox([centre - half, centre + half])
        if not place.count_overlaps(taken) and not place.contains(*anchor):
            taken.append(place)
            plate = {"boxstyle": "round,pad=0.22", "facecolor": _colour(outline), "edgecolor": _INK, "linewidth": 0.5}
            style = {"size": _FONT_PT, "weight": "bold", "color": _INK, "ha": "center", "va": "center_baseline"}
            middle, foot = axes.transData.inverted().transform([centre, anchor])
            axes.plot(*zip(middle, foot), color=_INK, linewidth=0.6, zorder=2.4)
            axes.text(*middle, text, bbox=plate, in_layout=False, **style)
            return


def _legend(axes: Any, shown: list[Outline]) -> None:
    entries = {"Jam": Line2D([], [], color=_JAM, **_edged(0.8, 0.8))}
    if any(outline.jam.possible_incident for outline in shown):
        entries["Possible incident (!)"] = Line2D([], [], color=_INCIDENT, **_edged(1.0, 0.8))
    entries["Head"] = Line2D([], [], color=_JAM, solid_capstyle="round", **_edged(2.2))
    if any(outline.jam.head_beyond_data for outline in shown):
        entries["Head beyond the data"] = Line2D([], [], color=_JAM, linestyle=(0, (1, 1.2)), **_edged(2.2))
    axes.figure.legend(entries.values(), entries, loc="outside lower center", ncols=len(entries), fontsize=8)


def draw(axes: Any, outlines: list[Outline], km: Quantity) -> None:
    """Call it last, since labels need the final layout. The earlier in `outlines` are on top, and labelled first."""
    shown = [outline for outline in outlines if outline.rings and _anchor(axes, outline, km) is not None]
    if not shown:
        return
    axes.set_autoscale_on(False)
    # The more days the axes span, the narrower the jams, and the finer their lines.
    scale = float(np.interp(np.ptp(axes.get_xlim()), [0.25, 1, 3], [1, 0.7, 0.3]))
    for outline in reversed(shown):
        rings, colour = [_on_axes(ring, km) for ring in outline.rings], _colour(outline)
        edge = _edged(scale * (0.9 if outline.jam.possible_incident else 0.5), scale * 0.6, alpha=0.5)
        name = f"jam-{outline.jam.listed_day}-{outline.jam.number}"  # by which it can be found in an SVG
        axes.add_collection(LineCollection(rings, colors=colour, gid=name, joinstyle="round", **edge))
        for head in _heads(outline, km):
            style: Any = (0, (1, 1.2)) if outline.jam.head_beyond_data else "solid"
            axes.plot(*head.T, color=colour, linestyle=style, solid_capstyle="round", zorder=2.5, **_edged(1 + scale))
    _legend(axes, shown)
    axes.figure.draw_without_rendering()
    taken: list[Bbox] = []
    numbered = {(each.jam.start_time, each.jam.head_km) for each in shown if not each.jam.started_earlier}
    for outline in shown:
        if outline.jam.started_earlier and (outline.jam.start_time, outline.jam.head_km) in numbered:
            continue
        if (anchor := _anchor(axes, outline, km)) is not None:
            _label(axes, outline, anchor, taken)
