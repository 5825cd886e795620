"""A small made-up file of each format, and ways to spoil one."""

import gzip
import io
import re

import pandas as pd
from project import HEADER, STATIONS, records
from reading import workbook, zipped

LINES = records(minutes=3)
MINUTES = [f"08:{minute:02}" for minute in range(0, 40, 5)]


def each_minute(line):
    return "".join(line.format(minute) + "\n" for minute in MINUTES)


def element(tag, attributes, *inner):
    return f"<{tag} {attributes}>{''.join(inner)}</{tag}>\n"


SITE = "RWS01_MONIBAS_0131hrr0132ra"
CHANNEL = "<specificLane>lane1</specificLane><specificMeasurementValueType>trafficFlow</specificMeasurementValueType>"
CONTOUR = "Time,Postmile (Abs),VDS,AggFlow,# Lane Points,% Observed\n" + each_minute("{},10,7,425,4,100")
DESCRIPTION = "Report Description,,\n,Segment Name,I405-N\n,Start Date,04/01/2019 00:00\n"

STATION_FILES = {
    "stations.csv": STATIONS,
    "d05_text_meta_2012_01_01.txt": "ID\tFwy\tDir\tAbs_PM\tType\tLanes\n7\t5\tS\t10\tML\t2\n8\t5\tS\t\tML\t1\n",
    "detectors.csv": "detectorid,stationid,highwayid,milepost,lanenumber\n1,100,4,1,2\n2,101,4,3,1\n",
    "places.csv": "stationid,highwayid,milepost,y_coord\n100,4,1,45.5\n101,4,3,45.6\n",
    "net.xml": element("net", "", element("edge", 'id="e"', '<lane id="e_0" length="900" speed="33"/>')),
    "loops.xml": element("additional", "", '<inductionLoop id="p" lane="e_0" pos="-100"/>'),
    "sites.xml": element(
        "d2LogicalModel",
        'type="MeasurementSiteTablePublication"',
        element(
            "measurementSiteRecord", f'id="{SITE}"', element("measurementSpecificCharacteristics", 'index="1"', CHANNEL)
        ),
    ),
}

# Tables of text, in which every line must be accounted for.
TABLES = {
    "plain.csv": HEADER + LINES,
    "units.csv": "date;time;station;direction;flow;speed\n;;;;veh/h;km/h\n"
    + each_minute("6.5.2024;{} CEST;a;N;1.200;98,5"),
    "wide.csv": "timestamp,station,vol1,vol2,Lane 1 Speed (mph),speed_mph_2\n"
    + each_minute("2024-05-06 {},a,4,5,60,55"),
    "speed_kmh.csv": "time,a,b,c\n" + each_minute("2024-05-06 {},90,80,"),
    "pems_raw.txt": each_minute("03/04/2012 {}:21,7,3,.05,50,2,.04,"),
    "pems_5min.txt": each_minute("03/04/2012 {}:00,7,5,5,S,ML,.5,10,50,150,.05,55,10,100,.06,50,1"),
    "dexter.csv": "start_meetperiode,id_meetlocatie,gem_intensiteit,gem_snelheid\n"
    + each_minute("2019-06-19 {},0041hrl0143ra,600,101"),
    "portal.csv": "starttime,resolution,detector_id,speed,volume\n"
    + each_minute("2020-05-11T{}:00-07:00,00:05:00,1,50,16"),
    "webtris.csv": "Site Name,Report Date,Time Period Ending,Avg mph,Total Volume\n"
    + each_minute("a,2021-05-01,{},50,10"),
}

OTHERS = {
    "e1.xml": element(
        "detector", "", each_minute('<interval begin="{0}:00" end="{0}:59" id="p" nVehContrib="7" speed="25"/>')
    ),
    "minute.xml": element(
        "d2LogicalModel",
        "",
        each_minute(
            element(
                "siteMeasurements",
                "",
                f'<measurementSiteReference id="{SITE}"/>',
                "<measurementTimeDefault>2016-09-09T{}:00Z</measurementTimeDefault>",
                element("measuredValue", 'index="1"', "<vehicleFlowRate>60</vehicleFlowRate>"),
            )
        ),
    ),
    "day.csv.gz": gzip.compress((HEADER + LINES).encode(), mtime=0),
    "day.parquet": pd.read_csv(io.StringIO(HEADER + LINES)).to_parquet(),
    "contour.xlsx": workbook({"Report Data": CONTOUR, "Description": DESCRIPTION}),
    "days.zip": zipped({"a.csv": HEADER + LINES, "b.csv": HEADER + records("2024-05-07", 2), "s.csv": STATIONS}),
}

ODD_CELLS = [
    b"", b'"', b"-1", b"1e999", b"nan", b"9" * 30, b"0", b"\xff\xfe", b"\x00", b"\xe4", b"1.200", b"1,5", b"Total",
    b"km/h", b"31/02/2024 25:61", b"0001-01-01", b"9999-12-31 23:59", b"\xc2\xb2", b"<", b"&", b"\x1f", b"\x1e",
    b"\x1d", b";", b" ",
]  # fmt: skip


def as_bytes(content):
    return content.encode() if isinstance(content, str) else content


def mutated(content, random):
    """With one to three of the things that happen to files."""
    for _ in range(random.randint(1, 3)):
        lines, at = content.splitlines(True) or [b""], random.randrange(len(content) + 1)
        line, way = random.randrange(len(lines)), random.randrange(9)
        cell = random.choice([*re.finditer(rb"[\w.:-]+", content), re.match(b"", content)])
        if way < 3:
            content = content[: cell.start()] + random.choice(ODD_CELLS) + content[cell.end() :]
        elif way == 3:
            content = content[:at]
        elif way == 4:
            content = content[:at] + random.randbytes(1) + content[at + 1 :]
        elif way == 5:
            content = content[:at] + content[at + random.randint(1, 20) :]
        elif way == 6:
            content = content[:at] + random.choice(ODD_CELLS) + content[at:]
        else:
            other = [random.choice(lines)] * 2 if way == 7 else []
            content = b"".join(lines[:line] + other + lines[line + 1 :])
    return content
