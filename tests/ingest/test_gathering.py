"""The stage `ingest` for a freeway-day: what a file that is delivered again replaces, and what duplicates are."""

import pytest
from project import records
from reading import gathered


def lines(*arguments, **options):
    return records(*arguments, **options).splitlines(True)


def by_station(listed):
    return sorted(listed, key=lambda line: line.split(",")[1:3])


NEW = lines(slower=50)


@pytest.mark.parametrize(
    ("correction", "replaced"),
    [
        pytest.param(NEW, 240, id="whole"),
        pytest.param(NEW[:100], 100, id="broken off within a minute"),
        pytest.param(NEW[:5], 5, id="broken off within the first minute"),
        pytest.param(NEW[::-1][:100], 100, id="newest first, and broken off"),
        pytest.param(by_station(NEW)[:170], 170, id="sorted by station, and broken off"),
        pytest.param(NEW[80:160], 80, id="ten minutes in the middle"),
        pytest.param(NEW[:80] + NEW[160:], 240, id="ten minutes left out on purpose"),
        pytest.param(lines(stations="abc", slower=50), 240, id="a station left out on purpose"),
        pytest.param([line for line in NEW if ",d," in line], 60, id="one late station"),
        pytest.param([NEW[0], NEW[-1]], 2, id="two stray lines"),
        pytest.param(lines(step=300, slower=50), 240, id="longer intervals"),
        pytest.param([line.replace(",2,", ",3,") for line in NEW], 240, id="a lane renumbered"),
        pytest.param(lines("2024-05-06 08:30", slower=50), 0, id="the next half hour"),
    ],
)
def test_a_file_delivered_again_replaces_what_it_covers(project, correction, replaced):
    found = gathered(project, ("day.csv", lines()), ("day.csv", correction))
    assert [(item.replaced, item.staying) for item in found.replacements] == [(replaced, 240 - replaced)]
    assert len(found.kept) == 240 - replaced + len(correction) and not len(found.duplicates)
    assert len(found.emptied_parts) == (replaced == 240)


def test_other_files_give_duplicates_that_are_kept_and_told_apart(project):
    found = gathered(project, ("a.csv", lines()), ("b.csv", lines()[:16] + NEW[16:40]))
    assert (len(found.kept), len(found.duplicates), found.conflicting_duplicates, len(found.unused)) == (
        240,
        40,
        24,
        40,
    )
    assert set(found.duplicates["source_file"].to_pylist()) == {"a.csv"} and not found.replacements
    assert set(found.kept["interval_s"].to_pylist()) == {60}
