"""Running the readers of probes and segments alone."""

import json
from collections import namedtuple
from datetime import timedelta

import numpy as np

from freeway_asm.clock import EPOCH
from freeway_asm.ingest import readers
from freeway_asm.road import Inventory
from freeway_asm.settings import Settings

# On the equator, a degree of longitude is a 360th of 2 pi times 6,378.137 km, and one of latitude 110.574 km.
EAST_KM, NORTH_KM = 111.31949, 110.574
Read = namedtuple("Read", "format rows rejected texts notes")


def line_along_equator(km=10, north_m=0):
    points = [[at / EAST_KM, north_m / 1000 / NORTH_KM] for at in (0, km)]
    return json.dumps({"type": "Feature", "properties": {}, "geometry": {"type": "LineString", "coordinates": points}})


def at(km, north_m=0):
    """The cells of a latitude and a longitude."""
    return f"{north_m / 1000 / NORTH_KM:.8f},{km / EAST_KM:.8f}"


def read(path, stations=(), **settings):
    """The sound rows, each as a dict; the first reason of each other line; and all text that could be stored."""
    settings = Settings(**settings)
    source = readers.Source(path, settings.input)
    rows, rejected, texts = [], {}, []
    with readers.opened(source, settings.format, readers.Surroundings.of(settings)) as contents:
        for batch in contents.batches(Inventory(stations)):
            rejected |= {line: reason for line, reason, _ in batch.chunk.rejected}
            texts += [text for *_, text in batch.chunk.rejected] + batch.chunk.text(batch.chunk.line)
            texts += batch.freeway.values + batch.direction.values
            wall_s = batch.time.wall_s[batch.time.codes]
            for row, line in enumerate(batch.chunk.line.tolist()):
                reasons = ["bad_timestamp"] if np.isnan(wall_s[row]) else []
                if reasons := reasons + [reason for reason, mask in batch.problems.items() if mask[row]]:
                    rejected[line] = reasons[0]
                    continue
                values = {name: round(float(column[row]), 3) for name, column in batch.values.items()}
                road = f"{batch.freeway.cell(row)} {batch.direction.cell(row)}"
                time, trip = str(EPOCH + timedelta(seconds=wall_s[row])), batch.trip and batch.trip.cell(row)
                rows.append({"road": road, "time": time, "trip": trip} | values)
    return Read(contents.format.NAME, rows, rejected, texts, source.findings.notes)


def column(found, *names):
    return [row[names[0]] if len(names) == 1 else tuple(row[name] for name in names) for row in found.rows]
