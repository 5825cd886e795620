"""Reading users' files. Each module of `formats` is one format, and is found by being there.

A format module has:

    NAME                         what --format calls it
    TIMEZONE                     the agency's zone, or None
    recognise(source)            a Kind or None, from the start of the content
    records(source, inventory)   yields Batch; for a table, by describing it to layout.read
    stations(sources)            returns Station rows; needed only if it has station files
    OF_PROBES                    optional: True if its records are of probes or segments, and come as ProbeBatch
    NEEDS_ROAD_FILES             optional: True if it finds their places in other files, through road_files.py
    COMPANIONS                   optional: True if station files beside the named ones belong to them
    rejoined(batch, inventory)   optional: finishes records that could not be read while their station was unknown

It is given one table at a time: contents.py takes workbooks and archives apart.
"""

from .contents import Contents, companions, identify, opened, read_stations
from .formats import known
from .source import Source
from .surroundings import Surroundings

__all__ = ["Contents", "Source", "Surroundings", "companions", "identify", "known", "opened", "read_stations"]
