"""The page that sets two fields side by side."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from markupsafe import Markup

from .. import files
from ..analysis.comparing import Pair
from . import packing
from .rendering import render
from .units import quantities


def _page(pair: Pair, units: str) -> str:
    known, shown = quantities(units), packing.thinned(pair.fields, 800_000)
    speed = known["speed_kmh"]
    top = max(packing.top_of_scale(shown.values[name] * speed.factor) for name in ("first", "second"))
    widest = packing.top_of_scale(np.abs(shown.values["difference"]) * speed.factor)
    layers = {name: packing.pack(shown.values[name], speed, (0, top)) for name in ("first", "second")}
    layers["difference"] = packing.pack(
        shown.values["difference"], replace(speed, title="Difference", colours="diverging"), (-widest, widest)
    )
    data = {
        "grid": packing.Picture.over(shown.position_km, shown.time_s, known["km"], layers),
        "offsets": packing.offsets(shown.time_s, pair.timezone),
        "length": known["km"].unit,
    }
    body = Markup(render("comparison.html", units, pair=pair, data=data))
    return render("page.html", units, title=f"{pair.keys[1]} against {pair.keys[0]}", body=body, back=None)


def write(pair: Pair, units: str, path: Path) -> Path:
    """A page or a figure, by the ending of `path`."""
    if path.suffix.casefold() == ".html":
        return files.publish_text(path, _page(pair, units))
    from . import plotting

    return plotting.save(
        lambda: plotting.comparison(pair.fields, list(map(str, pair.keys)), pair.timezone, units), path
    )
