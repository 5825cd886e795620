"""Calibrating within a run, and renewing a calibration only where later days speak for it."""

from dataclasses import replace

import pandas as pd
from project import records

from freeway_asm import demo
from freeway_asm.road import Corridor
from freeway_asm.store.reader import reading


def deliver(project, traffic, day):
    project.write("stations.csv", demo.as_stations(traffic).to_csv(index=False))
    lines = demo.as_records(traffic, pd.Timestamp(f"{day} 07:00")).to_csv(index=False)
    return project.deliver(f"{day}.csv", lines, header="")


def test_run_calibrate_uses_what_the_command_calibrate_fits_and_fits_it_once(project, rush_hour):
    path = deliver(project, rush_hour, "2024-05-06")
    result = project.call("run", path, "--calibrate")
    assert "calibrated, as version 1" in result.err and result.out.count("Read ") == 1 and "Read 0" not in result.out
    assert project.rows("select calibration, (select count(speed_low_kmh) > 0 from grid) from freeway_days") == [
        (1, True)
    ]
    assert "calibration is current" in project.call("run", path, "--calibrate").err

    project.call("calibrate")  # on days that were made with the first calibration
    with reading(project.store) as catalog:
        first, second = catalog.calibrations(Corridor("Simulated", "E"))
    assert replace(second, version=1) == first and {"1", "2", "3"} < set(second.station_history)


def test_a_corridor_that_cannot_be_calibrated_still_gets_its_results(project):
    assert "A1 N: it is not calibrated" in project.run(records(stations="abc"), "--calibrate").err
    assert project.rows("select method from freeway_days") == [("asm",)]
    assert "uses no calibration" in project.run(records(), "--calibrate", "--method", "asm", expect=2).err


def test_a_new_model_is_kept_only_if_it_does_better_on_later_days(simulated, rush_hour):
    assert "no later days yet" in simulated.call("calibrate", "--renew").out
    simulated.call("run", deliver(simulated, rush_hour, "2024-05-07"))
    assert "on 2024-05-07" in (out := simulated.call("calibrate", "--renew").out) and "stored as version 1" in out
    assert "is not kept" in simulated.call("calibrate", "--renew").out  # the same model again is no better
    (row,) = simulated.call("calibrate", "--list").out.splitlines()[1:]
    assert row.endswith(",2024-05-06")  # it has not seen the day that it was tried on
