"""Filling the templates. Everything that goes into them is escaped."""

from functools import cache
from typing import Any

import jinja2

from .. import __version__, clock
from .units import quantities

_WORDS = {
    "asm": "Adaptive smoothing",
    "tuned_asm": "Tuned adaptive smoothing",
    "kriging": "Kriging along the waves",
    "isotropic": "Isotropic smoothing",
    "fused": "Fused with probes",
    "linear": "Linear interpolation",
    "stop_and_go": "Stop-and-go",
    "unresolved": "Not resolved",
}


def words(name: str) -> str:
    return _WORDS.get(name, name.replace("_", " ").capitalize())


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "assets"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False, "default": vars}
    environment.filters |= {
        "words": words,
        "number": lambda value, digits=0: "\u2013" if value is None else f"{value:,.{digits}f}",
        "percent": lambda value: "\u2013" if value is None else f"{value:.0%}",
        "change": lambda drop: "\u2013" if drop is None else f"{round(-100 * drop):+d}%".replace("-", "\u2212"),
        "local": lambda moment, zone: f"{clock.local(moment.timestamp(), zone):%H:%M}",
    }
    return environment


def render(template: str, units: str, **values: Any) -> str:
    known = quantities(units)
    return (
        _environment()
        .get_template(template)
        .render(q=known, km=known["km"], speed=known["speed_kmh"], version=__version__, **values)
    )
