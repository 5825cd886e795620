"""NPMRDS exports and SUMO's FCD output. But for one real sample, the files are made up."""

import pytest
from probe_reading import at, column, line_along_equator, read
from project import REAL_DATA
from reading import zipped

from freeway_asm.errors import DataError
from freeway_asm.ingest import readers
from freeway_asm.road import Inventory, Station
from freeway_asm.settings import Input

TMCS = (
    "tmc,road,direction,start_latitude,start_longitude,end_latitude,end_longitude,miles,road_order,timezone_name,"
    "active_start_date,active_end_date\n"
)
READINGS = "tmc_code,measurement_tstamp,travel_time_seconds\n"
MILE = 1.609344


def tmc(code, first_mi, last_mi, order, years=(2020, 2021)):
    dates = ",".join(f"{year}-01-01T05:00:00Z" for year in years)
    ends = f"{at(first_mi * MILE)},{at(last_mi * MILE)}"
    return f"{code},I-80,EASTBOUND,{ends},{abs(last_mi - first_mi)},{order},America/Denver,{dates}\n"


def readings(*codes, day="2020-02-01"):
    return "".join(f"{code},{day}T08:00:00Z,60\n" for code in codes)


def test_segments_follow_their_order_their_gaps_and_their_dates(project):
    table = tmc("B", 2, 2.5, 2) + tmc("A", 1, 2, 1) + tmc("C", 3.5, 4, 4) + tmc("A", 1, 1.5, 1, (2021, 2022))
    project.write("x/TMC_Identification.csv", TMCS + table)
    text = READINGS + readings(*"ABCD") + readings("A", "B", day="2021-01-01")
    found = read(project.write("x/r.csv", text))
    assert column(found, "from_km", "to_km", "speed_kmh") == [
        (0, 1.609, 96.561), (1.609, 2.414, 48.28), (4.023, 4.828, 48.28), (0, 0.805, 48.28)
    ]  # fmt: skip
    assert found.rejected == {5: "unknown_tmc", 7: "tmc_not_valid_that_day"}
    assert found.notes == ["r.csv: no TMC file describes D. Give the one of this export."]


def test_a_road_is_laid_out_as_one_however_it_is_spelled(project):
    project.write("x/tmc.csv", TMCS + tmc("A", 1, 2, 1) + tmc("B", 2, 3, 2).replace("I-80,EASTBOUND", "I80,Eastbound"))
    found = read(project.write("x/r.csv", READINGS + readings(*"AB")))
    assert column(found, "road", "from_km") == [("I-80 EASTBOUND", 0), ("I-80 EASTBOUND", 1.609)]


def test_a_centre_line_puts_segments_on_the_scale_of_the_stations(project):
    table = TMCS + tmc("A", 1, 2, 1) + tmc("B", 3, 2, 2) + tmc("C", 6, 7, 3)
    members = {"r.csv": READINGS + readings(*"ABC"), "TMC.csv": table, "Contents.txt": "NPMRDS from INRIX"}
    path = project.write("export.zip", zipped(members | {"speed_limits.csv": "tmc,speed_limit\nA,65\n"}))
    line = {"centre_line": {"file": project.write("l.json", line_along_equator()), "start_km": 100}}
    found = read(path, corridors={"I80 E": line})
    assert column(found, "road", "from_km", "to_km") == [("I80 E", 101.609, 103.219)]
    assert (found.rejected, found.notes) == ({3: "wrong_direction", 4: "off_road"}, [])
    assert "count from the first segment" in read(path, [Station("a", "I-80", "E", 5)]).notes[0]
    assert set(read(path, [Station("a", "I-80", "E", 5, travel="decreasing")]).rejected.values()) == {"no_centre_line"}


@pytest.mark.parametrize(
    "text",
    [
        "tmc_code,measurement_tstamp,speed,reference_speed,travel_time_minutes\nA,2020-02-01 08:00:00,40,65,1.5\n",
        "TMC,DATE,EPOCH,Travel_TIME_FREIGHT_TRUCKS,Travel_TIME_ALL_VEHICLES\nA,2012020,96,120,90\n",
        "datasource,tmc_code,measurement_tstamp,travel_time_seconds\nNPMRDS (Trucks),A,2020-02-01 08:00:00,120\n"
        "NPMRDS (Trucks and passenger vehicles),A,2020-02-01 08:00:00,90\n",
    ],
)
def test_the_travel_time_is_that_of_all_vehicles(project, text):
    path = project.write("x/r.csv", text)
    with pytest.raises(DataError, match="need their TMC identification file"):
        read(path)
    project.write("x/tmc.csv", TMCS + tmc("A", 1, 2, 1))
    assert column(read(path), "time", "travel_time_s", "speed_kmh") == [("2020-02-01 08:00:00", 90, 64.374)]


def test_readings_follow_their_tmc_file_but_do_not_go_with_it(project):
    def stored(expect=(0, 1)):
        said = project.call("nightly", "--day", "2020-02-01", expect=expect)
        return project.rows("select hour(timestamp at time zone 'UTC'), count(*) from segment_records group by 1"), said

    project.configure(timezone=None)
    project.deliver("february/r.csv", readings("A", "B"), READINGS)
    project.deliver("limits.csv", "A,65\n", "tmc,speed_limit\n")
    project.deliver("tmc.csv", tmc("A", 1, 2, 1), TMCS)
    rows, said = stored()
    assert rows == [(15, 1)] and "limits.csv" not in said.out + said.err
    project.deliver("tmc.csv", tmc("A", 1, 2, 1) + tmc("B", 2, 3, 2), TMCS)
    assert stored()[0] == [(15, 2)]
    project.deliver("tmc.csv", tmc("A", 1, 2, 1), TMCS)
    rows, said = stored(expect=1)
    assert rows == [(15, 2)] and "no longer describes" in said.out + said.err


@pytest.mark.skipif(not (REAL_DATA / "probes/npmrds").is_dir(), reason="needs the real data")
def test_a_real_export():
    source = readers.Source(REAL_DATA / "probes/npmrds/readings.csv.gz", Input())
    with readers.opened(source) as contents:
        (batch,) = contents.batches(Inventory())
    assert (len(batch.chunk.line), batch.problems, batch.zone.values[0]) == (31_928, {}, "America/Denver")
    first = {name: values[0] for name, values in batch.values.items()}
    length_km = 2.04 * MILE
    assert first == pytest.approx(
        {
            "from_km": 0,
            "to_km": length_km,
            "travel_time_s": 417.92,
            "speed_kmh": length_km / 417.92 * 3600,
            "interval_s": 900,
        }
    )


def _edge(name, length, lanes=2):
    own = "".join(f'<lane id="{name}_{lane}" speed="30" length="{length}"/>' for lane in range(lanes))
    return f'<edge id="{name}">{own}</edge>\n'


NET = (
    "<net>"
    + "".join(_edge(*own) for own in [("a", 500), (":j", 10), ("b", 1000), ("c", 700), ("d", 300), ("e", 200)])
    + _edge("ramp", 200, 1)
    + _edge("back", 2000)
    + '<connection from="a" to="b" via=":j_0"/><connection from="b" to="ramp"/><connection from="b" to="c"/>'
    + '<connection from="c" to="d"/><connection from="d" to="e"/><connection from="e" to="back" dir="t"/></net>'
)
LOOPS = (
    '<additional><inductionLoop id="1" lane="b_0" pos="100"/><inductionLoop id="2" lane="d_0" pos="100"/></additional>'
)
LANES = ("a_1", "b_0", "c_1", "d_0", "e_0", "ramp_0", "back_0", "KX77")
FCD = '<fcd-export><timestep time="0.00"/>\n<timestep time="61.50">\n<person id="p" speed="1" pos="1" edge="b"/>\n'
FCD += "".join(f'<vehicle id="KX77" x="52.37" y="4.89" speed="10" pos="100" lane="{lane}"/>\n' for lane in LANES)
FCD += '<vehicle id="KX77" speed="10" pos="4" lane=":j_0"/></timestep></fcd-export>'
FCD_TABLE = "timestep_time;vehicle_id;vehicle_speed;vehicle_pos;vehicle_lane\n0.00;;;;\n1.00;;;;\n"
FCD_TABLE += "".join(f"61.50;KX77;10;100;{lane}\n" for lane in LANES) + "61.50;KX77;10;4;:j_0\n"


PLAIN_HEADER = "time;id;speed;pos;lane;angle;type\n" + FCD_TABLE.partition("\n")[2].replace("\n", ";90;car\n")


@pytest.mark.parametrize("text", [FCD, FCD_TABLE, PLAIN_HEADER], ids=["xml", "csv", "plain header"])
def test_simulated_vehicles_lie_on_the_scale_of_the_loops(project, text):
    path = project.write("x/fcd", text)
    with pytest.raises(DataError, match="needs the net"):
        read(path)
    project.write("x/road.net.xml", NET)
    with pytest.raises(DataError, match="several roads"):
        read(path)
    loops = readers.read_stations([project.write("x/loops.xml", LOOPS)], Input())
    found = read(path)
    assert column(found, "position_km") == [-0.41, 0.1, 1.1, 1.8, 2.1, -0.006]
    assert [row.position_km for row in loops] == [0.1, 1.8]
    assert set(column(found, "road", "time", "speed_kmh")) == {("SUMO 1", "2000-01-01 00:01:01.500000", 36)}
    assert found.rejected == {9: "not_main_line", 10: "not_main_line", 11: "unknown_lane"}
    assert not any("KX77" in text or "52.37" in text for text in found.texts)
    (project.folder / "x/loops.xml").unlink()
    assert read(path, loops).rows == found.rows


def test_a_net_of_one_road_needs_no_loops(project):
    members = {"fcd.xml": FCD, "road.net.xml": NET.replace(_edge("back", 2000), "")}
    assert column(read(project.write("x/s.zip", zipped(members))), "position_km")[:2] == [0.1, 0.61]
