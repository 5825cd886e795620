"""Rows on a terminal."""

import sys
from datetime import UTC, datetime

import pytest

from freeway_asm.cli.printing import print_rows


@pytest.fixture
def on_a_terminal(capsys, monkeypatch):
    def printed(names, rows):
        monkeypatch.setenv("COLUMNS", "80")
        monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
        monkeypatch.setenv("TTY_COMPATIBLE", "0")  # no bold type
        print_rows(names, rows)
        return capsys.readouterr().out

    return printed


def test_a_wide_table_continues_below_and_breaks_no_name_number_or_time(on_a_terminal):
    names = ["start_time", *(f"delay_{number}_veh_h" for number in range(17))]
    rows = [[datetime(2024, 5, 6, hour, tzinfo=UTC), *(1000.125 + hour + n for n in range(17))] for hour in (7, 8)]
    printed = on_a_terminal(names, rows)
    assert max(map(len, printed.splitlines())) <= 80
    blocks = [[line.split() for line in block.splitlines()] for block in printed.split("\n\n")]
    for at, (number, cells) in enumerate([("#", names), ("1", rows[0]), ("2", rows[1])]):
        assert {block[at][0] for block in blocks} == {number}
        assert " ".join(word for block in blocks for word in block[at][1:]) == " ".join(map(str, cells))


def test_long_text_is_wrapped_beside_the_other_columns(on_a_terminal):
    header, *lines = on_a_terminal(["day", "reason"], [["2024-05-06", "word " * 40]]).splitlines()
    assert header.split() == ["day", "reason"]
    assert " ".join(lines).split() == ["2024-05-06", *["word"] * 40]
