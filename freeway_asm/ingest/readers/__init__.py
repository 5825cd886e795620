"""Reading users' files. Each module of `formats` is one format, and is found by being there.

A format module has:

    NAME                         what --format calls it
    TIMEZONE                     the agency's zone, or None
    recognise(source)            a Kind or None, from the start of the content
    records(source, inventory)   yields Batch or ProbeBatch; for a table, by describing it to layout.read
    stations(sources)            returns Station rows; needed only if it has station files
    PLACED_BY                    only if its records come as ProbeBatch: a change in which of "stations", "road_files"
                                 and "centre_lines" has its files read again
    ALIASES                      optional: other names that --format accepts
    COMPANIONS                   optional: True if station files beside the named ones belong to them
    rejoined(batch, inventory)   optional: finishes records that could not be read while their station was unknown

It is given one table at a time: contents.py takes workbooks and archives apart.
"""

from . import road_files
from .contents import Contents, companions, identify, lone_nets, opened, read_stations, road_files_among
from .formats import is_of_probes, known
from .source import Source
from .surroundings import Surroundings

__all__ = [
    "Contents",
    "Source",
    "Surroundings",
    "companions",
    "identify",
    "is_of_probes",
    "known",
    "lone_nets",
    "opened",
    "read_stations",
    "road_files",
    "road_files_among",
]
