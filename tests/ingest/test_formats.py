"""The agencies' formats: small made-up files with known answers, and the real samples where they are present."""

import numpy as np
import pytest
from project import HEADER, records
from reading import COLUMNS, ingested, read, selected, stored, workbook

from freeway_asm.errors import DataError
from freeway_asm.ingest import readers
from freeway_asm.settings import Input

META = "ID\tFwy\tDir\tAbs_PM\tType\tLanes\n5000010092\t5\tS\t10\tML\t2\n7\t5\tS\t10\tHV\t1\n8\t580\tE\t3\tML\t2\n"


def test_pems_raw_and_dated_metadata(project):
    metas = [
        project.write("d05_text_meta_2012_01_01.txt", META),
        project.write("d05_text_meta_2012_03_04.txt", META.replace("\t10\t", "\t11\t")),
    ]
    path = project.write("raw", "03/04/2012 08:00:21,5000010092,3,.05,50,2,.04,\n03/04/2012 08:00:21,7,1,.01,60\n")
    assert read(project, path, metas, None) == (
        [
            ("5000010092", "1", "2012-03-04 16:00:21", 3, 80.467, 0.05),
            ("5000010092", "2", "2012-03-04 16:00:21", 2, None, 0.04),
        ],
        {"not_main_line": 1},
    )
    found = [
        (row.position_km, row.valid_to, row.travel) for row in readers.read_stations(metas, Input()) if row.main_line
    ]
    assert found[:3] == [
        (16.09344, "2012-03-03", "decreasing"),
        (4.828032, "2012-03-03", "decreasing"),
        (17.702784, "9999-12-31", "decreasing"),
    ]


def test_pems_five_minutes_marks_imputed_lanes(project):
    line = "03/04/2012 08:00:00,5000010092,5,5,S,ML,.5,10,50,150,.05,55,10,100,.06,50,1,0,50,.04,60,0" + ",,,,,0" * 6
    rows, _ = read(
        project,
        project.write("five", line),
        [project.write("meta", META)],
        None,
        "lane, count, imputed, interval_s",
    )
    assert rows == [("1", 100, False, 300), ("2", 50, True, 300)]


def test_imputed_values_are_neither_smoothed_nor_scored(project):
    lines = "".join(f"{line},{int(',b,' in line)}\n" for line in records().splitlines())
    project.run(lines, header=HEADER.replace("\n", ",imputed\n"))
    assert project.rows("select distinct station, flag from raw_records where flag is not null") == [("b", "imputed")]
    assert project.rows("select distinct n from validation_scores where regime = 'all'") == [(30,)]


def test_dexter(project):
    head = "start_meetperiode;eind_meetperiode;naam_meetlocatie_mst;voertuigcategorie;"
    head += "gem_intensiteit;gem_snelheid;data_error_intensiteit\n"
    rows = [
        "0041hrl0143ra_1;anyVehicle;600;101;0",
        "0041hrl0143ra_1;<5.6;300;99;0",
        "0041hrl0143ra_1;anyVehicle;60;-1;1",
        "0040vwa0143ra;anyVehicle;60;80;0",
    ]
    path = project.write("export", head + "".join(f"2019-06-19 08:00:00;2019-06-19 08:01:00;{row}\n" for row in rows))
    assert read(project, path, [], None) == (
        [
            ("0041hrl0143ra_1", "1", "2019-06-19 06:00:00", 600, 101, None),
            ("0041hrl0143ra_1", "2", "2019-06-19 06:00:00", None, None, None),
        ],
        {"vehicle_class": 1, "not_main_line": 1},
    )


def test_datex(project):
    def channel(index, kind, vehicles, lane="lane1"):
        return (
            f"<measurementSpecificCharacteristics "
            f'index="{index}"><measurementSpecificCharacteristics><period>60</period>'
            f"<specificLane>{lane}</specificLane><specificMeasurementValueType>{kind}</specificMeasurementValueType>"
            f"<specificVehicleCharacteristics><vehicleType>{vehicles}</vehicleType></specificVehicleCharacteristics>"
            "</measurementSpecificCharacteristics></measurementSpecificCharacteristics>"
        )

    def measured(name, minute, speed):
        values = ["<vehicleFlowRate>60</vehicleFlowRate>", "<vehicleFlowRate>540</vehicleFlowRate>", speed]
        values += ["<vehicleFlowRate>120</vehicleFlowRate>"] * 2
        body = "".join(
            f'<measuredValue index="{index}"><basicData>{value}</basicData></measuredValue>'
            for index, value in enumerate(values, 1)
        )
        time = f"<measurementTimeDefault>2016-09-09T13:{minute}:00Z</measurementTimeDefault>"
        return f'<siteMeasurements><measurementSiteReference id="{name}"/>{time}{body}</siteMeasurements>'

    name, channels = (
        "RWS01_MONIBAS_0131hrr0132ra",
        channel(1, "trafficFlow", "lorry")
        + channel(2, "trafficFlow", "anyVehicle")
        + channel(3, "trafficSpeed", "anyVehicle")
        + channel(4, "trafficFlow", "anyVehicle", "hardShoulder")
        + channel(5, "trafficFlow", "anyVehicle", "busLane"),
    )
    table = (
        f'<d2LogicalModel type="MeasurementSiteTablePublication"><measurementSiteRecord '
        f'id="{name}">{channels}</measurementSiteRecord></d2LogicalModel>'
    )
    sites = (
        measured(name, 56, "<speed>70</speed>")
        + measured(name, 57, "<dataError>true</dataError><speed>70</speed>")
        + measured("x", 57, "")
    )
    assert read(
        project,
        project.write("minute", f"<d2LogicalModel>{sites}</d2LogicalModel>"),
        [project.write("table", table)],
        None,
    ) == (
        [
            (name, "1", "2016-09-09 13:56:00", 540, 70, None),
            (name, "1", "2016-09-09 13:57:00", 540, None, None),
            (name, "hardshoulder", "2016-09-09 13:56:00", 120, None, None),
            (name, "hardshoulder", "2016-09-09 13:57:00", 120, None, None),
        ],
        {"unknown_station": 1},
    )


def test_portal(project):
    detectors = project.write(
        "p/d",
        "detectorid,highwayid,milepost,detectorclass,lanenumber,stationid\n1,4,10,1,1,100\n2,4,10,2,1,100\n3,4,9,1,1,101\n",
    )
    project.write("p/s", "stationid,highwayid,milepost,upstream,downstream\n100,4,10,0,101\n101,4,9,100,0\n")
    project.write("p/h", "highwayid,shortdirection,direction,highwayname\n4,S,SOUTH,I-205\n")
    lines = "1,9/5/2011 0:00:00,4,50,12,2\n1,9/5/2011 0:00:20,0,,0,0\n2,9/5/2011 0:00:00,1,30,1,2\n"
    assert read(
        project,
        project.write("p/r", "detectorid,starttime,volume,speed,occupancy,status\n" + lines),
        [detectors],
        None,
    ) == (
        [
            ("100", "1", "2011-09-05 07:00:00", 4, 80.467, 0.12),
            ("100", "1", "2011-09-05 07:00:20", None, None, None),
        ],
        {"not_main_line": 1},
    )
    assert {(*row.corridor, row.travel) for row in readers.read_stations([detectors], Input())} == {
        ("I-205", "S", "decreasing")
    }


def test_sumo(project):
    edges = "".join(
        f'<edge id="{edge}"><lane id="{edge}_0" length="1000"/><lane id="{edge}_1" length="1000"/></edge>'
        for edge in "zy"
    )
    project.write("s/net", f'<net>{edges}<connection from="z" to="y"/></net>')
    loops = project.write(
        "s/add",
        '<additional><inductionLoop id="p" lane="z_0" pos="100"/><inductionLoop id="q" lane="y_1" '
        'pos="-100"/></additional>',
    )
    output = (
        '<detector><interval begin="60" end="120" id="p" nVehContrib="7" occupancy="2.5" '
        'speed="25"/><interval begin="60" end="120" id="q" nVehContrib="0" occupancy="0" speed="-1"/></detector>'
    )
    assert read(project, project.write("s/out", output), [loops], None)[0] == [
        ("y_900", "1", "2000-01-01 00:01:00", 0, None, 0),
        ("z_100", "2", "2000-01-01 00:01:00", 7, 90, 0.025),
    ]
    assert [row.position_km for row in readers.read_stations([loops], Input())] == [0.1, 1.9]


def test_sumo_with_a_ramp_staggered_loops_clock_times_and_a_stub_of_an_interval(project):
    def edge(name, lanes):
        return (
            f'<edge id="{name}">'
            + "".join(f'<lane id="{name}_{at}" length="1000"/>' for at in range(lanes))
            + "</edge>"
        )

    links = '<connection from="up" to="down"/><connection from="ramp" to="down"/><connection from="up" to="exit"/>'
    project.write("s/net", f"<net>{edge('up', 2)}{edge('down', 2)}{edge('ramp', 1)}{edge('exit', 1)}{links}</net>")
    places = {"up_0": 500, "up_1": 500.4, "down_0": 200, "ramp_0": 100, "exit_0": 100}
    listed = "".join(f'<inductionLoop id="{lane}" lane="{lane}" pos="{at}"/>' for lane, at in places.items())
    loops = project.write("s/add", f"<additionals>{listed}</additionals>")
    periods = [("1:00:01:00", "1:00:02:00"), ("1:00:02:00", "1:00:02:05")]
    lines = (
        f'<interval begin="{begin}" end="{end}" id="{lane}" nVehContrib="7"/>'
        for begin, end in periods
        for lane in places
    )
    rows, rejected = read(project, project.write("s/out", f"<detector>{''.join(lines)}</detector>"), [loops], None)
    assert [row[:2] for row in rows] == [("down_200", "2"), ("up_500", "1"), ("up_500", "2")]
    assert rows[0][2] == "2000-01-02 00:01:00" and rejected == {"not_main_line": 2, "short_last_interval": 5}
    project.write("s/net", f"<net>{edge('up', 2)}{edge('down', 2)}{edge('ramp', 2)}{edge('exit', 1)}{links}</net>")
    with pytest.raises(DataError, match="do not lie along one road"):
        readers.read_stations([loops], Input())


def pems_workbook(data, **parameters):
    rows = "".join(f",{name.replace('_', ' ')},{value}\n" for name, value in parameters.items())
    return workbook({"Report Data": data, "PeMS Report Description": "Report Description,,\n" + rows})


def test_pems_contours_need_no_stations_file(project):
    def contour(quantity, values):
        lines = [
            f"10:{at * 5:02},10,9.8,1201,{value},4,{observed}"
            for at, (value, observed) in enumerate(zip(values, (100, 0)))
        ]
        head = f"Time,Postmile (Abs),Postmile (CA),VDS,Agg{quantity},# Lane Points,% Observed\n"
        return pems_workbook(head + "\n".join(lines), Segment_Name="I405-S", Start_Date="04/01/2019 00:00")

    files = {
        name: contour(name, values)
        for name, values in {"Flow": (425, 9), "Speed": (50, 9), "Occupancy": (0.08, 0.9)}.items()
    }
    assert stored(project, files, stations=(), timezone=None).rows[0] == ("1201", "all", 1554138000, 425, 80.467, 0.08)
    reading = ingested(project, project.write("f", files["Flow"]), (), None)
    (station,) = reading.parts[0].part.stations
    assert (*station.corridor, station.position_km, station.lanes, station.travel) == (
        "405",
        "S",
        16.09344,
        4,
        "decreasing",
    )
    assert selected(reading, "line, imputed") == [(2, False), (3, True)]


def test_pems_time_series_that_share_their_flows(project):
    def series(columns, values):
        data = f"5 Minutes,Lane 1 Flow (Veh/5 Minutes),{columns},# Lane Points\n01/02/2022 0:00,9,{values},4"
        return pems_workbook(data, Segment_Name="Mainline VDS 5000010092 - MAIN ST")

    files = {
        "a": series("Flow (Veh/5 Minutes),Speed (mph)", "58,50"),
        "b": series("Flow (Veh/5 Minutes),Occupancy (%)", "58,1.2"),
    }
    found = stored(project, files, stations=[project.write("meta", META)], timezone=None)
    assert found.rows == [("5000010092", "all", 1641110400, 58, 80.467, 0.012)]
    with pytest.raises(DataError, match="lacks the station's id"):
        read(project, project.write("c.csv", "5 Minutes,Speed (mph),# Lane Points\n01/02/2022 0:00,50,4"))


PEMS_HEADER = "Timestamp,Station,District,Freeway #,Direction of Travel,Lane Type,Station Length,Samples,% Observed,"
PEMS_HEADER += "Total Flow,Avg Occupancy,Avg Speed\n"


def pems_lines(*times, end=""):
    return "".join(
        f"03/04/2012 {time}:00,5000010092,5,5,S,ML,.5,10,{100 * at},150,.05,50{end}\n" for at, time in enumerate(times)
    )


def test_pems_five_minutes_under_a_header(project):
    path, meta = project.write("five", PEMS_HEADER + pems_lines("08:00", "08:05")), project.write("meta", META)
    select = "line, count, round(speed_kmh), imputed, interval_s"
    assert read(project, path, [meta], None, select)[0] == [(2, 150, 80, True, 300), (3, 150, 80, False, 300)]
    project.write("meta", META.replace("\t10\tML", "\t\tML"))
    assert read(project, path, [meta], None) == ([], {"no_position": 2})


@pytest.mark.parametrize(
    "text", [pems_lines("08:00", end=",0,0,0,0,0,.4" + ",1276,.09,59" * 8), PEMS_HEADER + pems_lines("08:00", "09:00")]
)
def test_pems_hours_are_refused_by_name(project, text):
    with pytest.raises(DataError, match="station_hour"):
        read(project, project.write("hours", text), [project.write("meta", META)])


@pytest.mark.parametrize(
    "text",
    [
        "Site Name,Report Date,Time Period Ending,Avg mph,Total Volume\n"
        "a,2021-05-01T00:00:00,00:14:00,50,10\na,01/05/2021 00:00:00,00:27:00,,0\n",
        "MIDAS ID, Legacy MIDAS ID, Site Name\n1F0, a, M25/4876A\n\nLocal Date, Local Time, Total Carriageway Flow, "
        "Speed Value\n2021-05-01,00:14:00,10,80.467\n2021-05-01,00:29:59,0,\n",
    ],
)
def test_webtris_stamps_name_the_last_minute(project, text):
    assert read(project, project.write("report", text), timezone=None, date_order="dmy")[0] == [
        ("a", "all", "2021-04-30 23:00:00", 10, 80.467, None),
        ("a", "all", "2021-04-30 23:15:00", 0, None, None),
    ]


@pytest.mark.parametrize(("north", "travel"), [(("0", "0"), "decreasing"), (("45.51", "45.45"), "increasing")])
def test_the_present_downloads_of_portal(project, north, travel):
    detectors = project.write("p/d", "detectorid,stationid,highwayid,milepost,lanenumber\n1,100,4,1,2\n2,101,4,3,1\n")
    project.write("p/s", "stationid,highwayid,milepost,y_coord\n100,4,1,{}\n101,4,3,{}\n".format(*north))
    project.write("p/h", "highwayid,direction,highwayname\n4,SOUTH,OR 217\n")
    text = "starttime,resolution,detector_id,speed,volume,occupancy\n2020-05-11T00:00:00-07:00,00:15:00,1,50,16,0.88\n"
    rows, _ = read(project, project.write("p/r", text), [detectors], None, f"{COLUMNS}, interval_s")
    assert rows == [("100", "2", "2020-05-11 07:00:00", 16, 80.467, 0.0088, 900)]
    assert {(*row.corridor, row.travel) for row in readers.read_stations([detectors], Input())} == {
        ("OR 217", "S", travel)
    }


@pytest.mark.parametrize("in_one_file", [False, True])
def test_datex_version_3(project, in_one_file):
    site, sites, values = "RWS01_MONIBAS_0131hrr0132ra", "", ""
    lanes = ["<l:laneNumber>2</l:laneNumber>"] * 2 + ["<l:laneUsage>hardShoulder</l:laneUsage>"]
    for index, (lane, kind, value) in enumerate(zip(lanes, ("Flow", "Speed", "Flow"), (540, 70, 60)), 1):
        inner = f"<r:period>60</r:period><r:specificMeasurementValueType>traffic{kind}</r:specificMeasurementValueType>"
        tag, leaf = "r:measurementSpecificCharacteristics", "c:speed" if kind == "Speed" else "c:vehicleFlowRate"
        sites += f'<{tag} index="{index}"><{tag}>{inner}<r:specificLane>{lane}</r:specificLane></{tag}></{tag}>'
        data = f"<r:physicalQuantity><r:basicData><{leaf}>{value}</{leaf}></r:basicData></r:physicalQuantity>"
        values += f'<r:physicalQuantity index="{index}">{data}</r:physicalQuantity>'
    time = "<r:measurementTimeDefault><r:timeValue>2026-10-01T08:31:00Z</r:timeValue></r:measurementTimeDefault>"
    table = '<m:payload type="r:MeasurementSiteTablePublication">'
    table += f'<r:measurementSite id="{site}">{sites}</r:measurementSite>'
    minute = (
        f'<m:payload><r:siteMeasurements><r:measurementSiteReference id="{site}"/>{values}{time}</r:siteMeasurements>'
    )

    def message(name, *payloads):
        return project.write(
            name, f"<m:messageContainer>{'</m:payload>'.join(payloads)}</m:payload></m:messageContainer>"
        )

    files = (
        (message("both", table, minute), []) if in_one_file else (message("minute", minute), [message("table", table)])
    )
    assert read(project, *files, None)[0] == [
        (site, "2", "2026-10-01 08:31:00", 540, 70, None),
        (site, "hardshoulder", "2026-10-01 08:31:00", 60, None, None),
    ]


def test_a_wide_table(project):
    path = project.write(
        "wide",
        "timestamp,station,lane1_count,lane1_speed_kmh,Lane 2 count,speed_lane2\n2024-05-16 14:00,a,5,90,6,50\n",
    )
    assert [row[1::3] for row in read(project, path, speed_unit="mph")[0]] == [("1", 90), ("2", 80.467)]


def test_format_overrides_recognition(project):
    assert "Check --format" in project.run(records(), "--format", "pems", expect=1).err
    assert "Choose from" in project.run(records(), "--format", "xyz", expect=2).err


def test_real_exports_equal_their_plain_copies(project, real_data):
    select = "station, lane, start_s, coalesce(count, flow_vph / 60), speed_kmh, occupancy"

    def measured(path, stations):
        rows = [row for row in read(project, path, stations, select=select)[0] if row[3] is not None]
        return [row[:3] for row in rows], np.array([row[3:] for row in rows], float)

    for export, road, day in [
        ("ndw-dexter/A13R_2022-06-21_no_lane_column", "a13-south", "2022-06-21"),
        ("wide/i24_2024-07-09", "i24-west", "2024-07-09"),
    ]:
        stations = [real_data / "corridors" / road / "stations.csv"]
        plain = measured(real_data / "corridors" / road / f"{day}.csv.gz", stations)
        keys, values = measured(real_data / "formats" / f"{export}.csv.gz", stations)
        assert keys == plain[0]
        np.testing.assert_allclose(values, plain[1], atol=0.01)


@pytest.mark.parametrize(
    ("name", "corridors"),
    [
        ("ndw-dexter/A4L_2019-06-19.csv.gz", [("A4", "L")]),
        ("portal/freeway_loopdata_OneHour.csv", [("I-205", "N"), ("I-205", "S")]),
        ("sumo/e1_output.xml", [("SUMO", "1")]),
    ],
)
def test_real_samples_run_with_no_flags(project, real_data, name, corridors):
    project.write("freeway-asm.toml", "")
    project.call("run", real_data / "formats" / name, "--store", "store")
    assert project.rows("select distinct freeway, direction from grid where speed_kmh > 0 order by all") == corridors
