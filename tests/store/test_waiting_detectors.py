"""Formats whose records name a detector, or a site's channel, follow mended stations as plain tables do."""

import pytest
from project import Project

MINUTES = range(10, 25)


def portal(numbers, station_of=lambda number: 100 + number):
    detectors = "".join(f"{number},4,{number},1,1,{station_of(number)}\n" for number in numbers)
    lines = "".join(
        f"{number},9/5/2011 8:{minute}:00,{10 + minute % 3},{50 + minute % 7},{minute % 9},2\n"
        for minute in MINUTES
        for number in (1, 2, 3)
    )
    return {
        "described/stations": "detectorid,highwayid,milepost,detectorclass,lanenumber,stationid\n" + detectors,
        "described/links": "stationid,highwayid,milepost,upstream,downstream\n"
        "101,4,1,0,102\n102,4,2,101,103\n103,4,3,102,0\n",
        "described/highways": "highwayid,shortdirection,direction,highwayname\n4,N,NORTH,I-205\n",
        "inbox/records": "detectorid,starttime,volume,speed,occupancy,status\n" + lines,
    }


def sumo(numbers):
    loops = "".join(f'<inductionLoop id="d{number}" lane="e_0" pos="{number * 500}"/>' for number in numbers)
    intervals = "".join(
        f'<interval begin="{minute * 60}" end="{minute * 60 + 60}" id="d{number}" nVehContrib="{10 + minute % 3}" '
        f'occupancy="{minute % 9}" speed="{20 + minute % 7}"/>\n'
        for minute in MINUTES
        for number in (1, 2, 3)
    )
    return {
        "described/stations": f"<additional>{loops}</additional>",
        "described/net": '<net><edge id="e"><lane id="e_0" length="2000"/></edge></net>',
        "inbox/records": f"<detector>{intervals}</detector>",
    }


def datex(numbers):
    site = "RWS01_MONIBAS_0131hrr01{}0ra".format
    channels = "".join(
        f'<measurementSpecificCharacteristics index="{index}"><period>60</period><specificLane>lane1</specificLane>'
        f"<specificMeasurementValueType>{kind}</specificMeasurementValueType><vehicleType>anyVehicle</vehicleType>"
        "</measurementSpecificCharacteristics>"
        for index, kind in ((1, "trafficFlow"), (2, "trafficSpeed"))
    )
    table = "".join(f'<measurementSiteRecord id="{site(at)}">{channels}</measurementSiteRecord>' for at in numbers)
    measurements = "".join(
        f'<siteMeasurements><measurementSiteReference id="{site(number)}"/>'
        f"<measurementTimeDefault>2016-09-09T13:{minute}:00Z</measurementTimeDefault>"
        f'<measuredValue index="1"><vehicleFlowRate>{600 + minute % 3 * 60}</vehicleFlowRate></measuredValue>'
        f'<measuredValue index="2"><speed>{90 + minute % 7}</speed></measuredValue></siteMeasurements>\n'
        for minute in MINUTES
        for number in (1, 2, 3)
    )
    return {
        "described/stations": f'<d2LogicalModel type="MeasurementSiteTablePublication">{table}</d2LogicalModel>',
        "inbox/records": f"<d2LogicalModel>{measurements}</d2LogicalModel>",
    }


def write(project, files):
    project.write("freeway-asm.toml", 'store = "store"\ninbox = "inbox"\nstations = "described/stations"\nsettle_s = 0')
    for name, content in files.items():
        project.write(name, content)


@pytest.mark.parametrize("files", [portal, sumo, datex])
def test_a_detector_that_is_described_later_joins_without_its_file(project, tmp_path_factory, files):
    reference = Project(tmp_path_factory.mktemp("reference"))
    write(reference, files([1, 2, 3]))
    reference.call("backfill")
    write(project, files([1, 3]))
    project.call("backfill")
    project.archive()
    project.write("described/stations", files([1, 2, 3])["described/stations"])
    assert "15 records that waited" in project.call("backfill").err
    assert project.contents() == reference.contents()


def test_a_detector_that_was_given_to_the_wrong_station_makes_its_day_stale(project):
    write(project, portal([1, 2, 3], station_of=lambda number: 101 if number == 2 else 100 + number))
    project.call("backfill", expect=(0, 1))
    project.archive()
    project.write("described/stations", portal([1, 2, 3])["described/stations"])
    project.call("backfill", expect=(0, 1))
    assert 'stale,"records was read when a detector had another station' in project.call("status").out
