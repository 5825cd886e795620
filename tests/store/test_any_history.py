"""Random histories of a store, against a plain model of what it should hold.

FREEWAY_ASM_HISTORIES=40 runs that many, and longer ones. It prints how many runs were killed.
"""

import os
import shutil
import sys
import tempfile
from collections import Counter
from datetime import date, timedelta
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from project import STATIONS, Project

from freeway_asm.store import compaction

HISTORIES = int(os.environ.get("FREEWAY_ASM_HISTORIES", "0"))
DAYS = [date(2024, 4, 28) + timedelta(number) for number in range(5)]
DETECTORS = [(station, lane) for station in "abcd" for lane in "12"]
RECORDS = "select day, station, lane, minute(start_time), {} from raw_records"

files = st.sampled_from(["export.csv", "m.csv", "z.csv"])
contents = st.fixed_dictionaries(
    {
        "days": st.lists(st.sampled_from(DAYS), min_size=1, max_size=2, unique=True).map(sorted),
        "first_minute": st.sampled_from([0, 4, 8]),
        "hole": st.sampled_from([(), (3, 4)]),
        "by_station": st.booleans(),
        "cut_at": st.sampled_from([None, None, 30, 61, 100]),
    }
)


class History(RuleBasedStateMachine):
    """The model: each file has a value for each (day, station, lane, minute). The last name wins."""

    killer, happened = None, Counter()

    def __init__(self):
        super().__init__()
        self.project = Project(Path(tempfile.mkdtemp()), "[input]\ninterval_s = 60\n[health]\nenabled = false")
        self.model, self.in_inbox = {}, {}
        self.version, self.mistyped, self.shown = 0, None, {}

    def teardown(self):
        shutil.rmtree(self.project.folder)

    def expected(self):
        return {key: value for name in sorted(self.model) for key, value in self.model[name].items()}

    def stored(self):
        found = self.project.rows(RECORDS.format("speed_kmh"))
        assert len(found) == len({row[:4] for row in found})
        return {row[:4]: row[4] for row in found}

    def put(self, name, values):
        """A delivery replaces each of its detectors' records, from the first that it has on a day to the last.

        One in the order of time also replaces the other detectors' records, up to the minute in which it ends.
        """
        held = self.model.setdefault(name, {})
        for day in {key[0] for key in values}:
            keys = [key for key in values if key[0] == day]
            in_order_of_time = keys == sorted(keys, key=lambda key: key[3]) and keys[1:2] != [
                (*keys[0][:3], keys[0][3] + 1)
            ]
            for detector in DETECTORS:
                minutes = [key[3] for key in keys if in_order_of_time or key[1:3] == detector]
                for minute in range(min(minutes), max(minutes)) if minutes else []:
                    held.pop((day, *detector, minute), None)
        held |= values
        self.in_inbox[name] = values
        lines = [
            f"{day} 08:{minute:02},{station},{lane},10,{speed},\n"
            for (day, station, lane, minute), speed in values.items()
        ]
        self.project.deliver(name, "".join(lines))

    def new_values(self, days, first_minute, hole, by_station, cut_at):
        self.version += 1
        minutes = [first_minute + number for number in range(10) if number not in hole]
        keys = [(day, *detector, minute) for day in days for minute in minutes for detector in DETECTORS]
        return dict.fromkeys((sorted(keys) if by_station else keys)[:cut_at], 70.0 + self.version)

    def call(self, *arguments):
        """While a station is mistyped, a file of that station alone fails the run."""
        self.happened[arguments[0]] += 1
        return self.project.call(*arguments, expect=(0, 1) if self.mistyped or not self.expected() else 0)

    @initialize(content=contents)
    def start(self, content):
        self.deliver("export.csv", content)

    @rule(name=files, content=contents)
    def deliver(self, name, content):
        self.put(name, self.new_values(**content))
        self.call("backfill")

    @rule(name=files, content=contents, steps=st.integers(1, 70))
    def deliver_and_kill(self, name, content, steps):
        before = self.stored()
        self.put(name, self.new_values(**content))
        self.happened["killed"] += self.killer.run(self.project, "backfill", steps=steps)
        with self.project.client():
            after = self.stored()
            self.days_are_whole()
        for day in DAYS if not self.mistyped else []:
            now, old, new = (
                {key: value for key, value in values.items() if key[0] == day}
                for values in (after, before, self.expected())
            )
            assert now in (old, new)
        self.call("backfill")

    @precondition(lambda self: self.in_inbox)
    @rule(data=st.data(), prefix=st.sampled_from("azz"))
    def deliver_a_copy(self, data, prefix):
        self.version += 1
        self.put(f"{prefix}{self.version}.csv", self.in_inbox[data.draw(st.sampled_from(sorted(self.in_inbox)))])
        self.call("backfill")

    @rule()
    def archive(self):
        for name in self.in_inbox:
            (self.project.folder / "inbox" / name).unlink()
        self.in_inbox.clear()

    @rule(station=st.sampled_from("bd"))
    def edit_stations(self, station):
        self.mistyped = None if self.mistyped else station
        self.project.write("stations.csv", STATIONS.replace(f"\n{self.mistyped},", "\ntypo,"))
        self.call("backfill")

    @precondition(lambda self: self.shown)
    @rule(data=st.data())
    def forget_a_day(self, data):
        day = data.draw(st.sampled_from(sorted({key[0] for key in self.shown})))
        self.model = {
            name: {key: value for key, value in held.items() if key[0] != day} for name, held in self.model.items()
        }
        self.call("forget", "--day", day)

    @precondition(lambda self: self.model)
    @rule(data=st.data())
    def forget_a_file(self, data):
        name = data.draw(st.sampled_from(sorted(self.model)))
        (self.project.folder / "inbox" / name).unlink(missing_ok=True)
        self.in_inbox.pop(name, None)
        del self.model[name]
        self.call("forget", name)

    def days_are_whole(self):
        unlike = """
            with records as (select day, station, start_time, avg(speed_kmh) from raw_records group by all),
            intervals as (select day, station, start_time, speed_kmh from station_intervals)
            (from records except from intervals) union all (from intervals except from records)"""
        assert self.project.rows(unlike) == []
        days = [self.project.rows(f"select distinct day from {name} order by 1") for name in ("raw_records", "grid")]
        assert days[0] == days[1] == self.project.rows("select day from freeway_days order by 1")

    @invariant()
    def the_store_is_sound(self):
        with self.project.client():
            self.it_holds_what_the_model_does()
        self.project.call("verify")

    def it_holds_what_the_model_does(self):
        expected, stored = self.expected(), self.stored()
        if self.mistyped:  # its new records may wait, but none that was shown may go
            still_held = {
                key for key, (name, value) in self.shown.items() if self.model.get(name, {}).get(key) == value
            }
            assert still_held <= stored.keys()
            expected = {key: value for key, value in expected.items() if key[1] != self.mistyped}
            stored = {key: value for key, value in stored.items() if key[1] != self.mistyped}
        assert stored == expected
        self.shown = {row[:4]: row[4:] for row in self.project.rows(RECORDS.format("source_file, speed_kmh"))}
        self.days_are_whole()
        self.happened["checked with packs"] += any(self.project.rows("select 1 from freeway_days")) and bool(
            self.project.value(
                f"select count(_piece) from read_parquet('{self.project.store}/tables/grid/*', union_by_name = true)"
            )
        )


@pytest.mark.skipif(sys.platform != "linux", reason="uses fork")
@pytest.mark.slow
def test_any_history_leaves_what_the_model_says(monkeypatch, killer):
    monkeypatch.setattr(History, "killer", killer)
    monkeypatch.setattr(compaction, "FEWEST_LOOSE_FILES", 2)
    chosen = settings(
        max_examples=HISTORIES or 3,
        stateful_step_count=25 if HISTORIES else 12,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(seed(HISTORIES)(History), settings=chosen)
    print(dict(History.happened))
    assert History.happened["killed"] and History.happened["checked with packs"]
