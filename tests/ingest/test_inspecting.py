"""`freeway-asm inspect`: what it shows, and that the settings which it proposes work as they are printed."""

import tomllib

import pytest
from project import HEADER, records
from reading import stored, zipped

LINES = records("2024-05-06 08:00", minutes=10)
CELLS = [line.split(",") for line in LINES.splitlines()]


def table(header, row):
    return header + "".join(row(*cells) + "\n" for cells in CELLS)


def proposal(project, name):
    out = project.call("inspect", name, expect=1).out
    return tomllib.loads(out[out.rindex("\n[input]\n") :])["input"], out


def test_it_shows_a_readable_file_and_writes_nothing(project):
    project.write("day.csv", (HEADER + LINES + "rubbish\n").encode("utf-16"))
    before = sorted(project.folder.rglob("*"))
    out = " ".join(project.call("inspect", "day.csv").out.split())
    assert sorted(project.folder.rglob("*")) == before
    for fact in (
        "Format plain Encoding UTF-16 Time span 2024-05-06 08:00:00 to 2024-05-06 08:09:00",
        'Interval 60 s Records 80 Rejected wrong_number_of_cells 1; first line 82: "rubbish"',
        "Stations 4 on A1 N: a, b, c, d",
        "speed_kmh speed in km/h",
        f"a 1 2024-05-06 08:00:00+02:00 60 {CELLS[0][3]} {float(CELLS[0][4]):g} {CELLS[0][5]} False",
    ):
        assert fact in out


def test_it_needs_neither_stations_nor_a_zone_and_says_that_a_run_does(project):
    project.write("freeway-asm.toml", "")
    out = project.call("inspect", project.deliver("day.csv", LINES.replace(":00,", ":00 CEST,"))).out
    assert "4 that no stations file describes" in out and "--timezone" in out and "--stations" in out
    assert "2024-05-06 08:00:00  60" in out


UNKNOWN = {
    "German": table(
        "Export vom Mai\n\nDatum;Uhrzeit;Messquerschnitt;Fahrstreifen;Kfz;Geschwindigkeit;Belegung\n",
        lambda t, s, lane, n, v, o: f"06.05.2024;{t[11:]};{s};{lane};{n};{v.replace('.', ',')};{100 * float(o):.0f}",
    ),
    "American, with rates": table(
        "Date/Time,Detector ID,Lane No,Volume,Avg Speed,Occ,Speed Limit\n",
        lambda t, s, lane, n, v, o: f"5/6/2024 {t[11:]} AM,{s},{lane},{60 * int(n)},{float(v) / 1.609344},{o},65",
    ),
    "ends of intervals": table(
        "site,period_end,lane,n,v_kmh,occ_pct\n",
        lambda t, s, lane, n, v, o: f"{s},{t[:14]}{int(t[14:16]) + 1:02},{lane},{n},{v},{100 * float(o)}",
    ),
    "no header": LINES,
    "an index without a name": HEADER.removeprefix("timestamp") + LINES,
    "lanes side by side": "Zeit,MQ,q1,v1,b1,q2,v2,b2\n"
    + "".join(",".join([*one[:2], *one[3:], *two[3:]]) + "\n" for one, two in zip(CELLS[::2], CELLS[1::2])),
}


@pytest.mark.parametrize("layout", UNKNOWN)
def test_the_proposal_gives_the_right_records_and_a_run_only_points_to_it(project, layout):
    project.write("export.csv", UNKNOWN[layout])
    assert "freeway-asm inspect export.csv" in project.call("run", "export.csv", expect=1).err
    options, out = proposal(project, "export.csv")
    assert "a guess" in out and "The first records" in out
    assert (
        stored(project, {"export.csv": UNKNOWN[layout]}, **options).rows == stored(project, {"x": HEADER + LINES}).rows
    )


def test_a_column_that_tells_rows_apart_is_proposed(project):
    project.write("day.csv", HEADER.replace("lane", "Spur") + LINES)
    assert proposal(project, "day.csv")[0] == {"columns": {"lane": "Spur"}}


def test_a_proposal_covers_every_table_of_a_zip(project):
    content = zipped(
        {
            "n.csv": table("Zeit,MQ,Spur,Anzahl\n", lambda t, s, lane, n, v, o: f"{t},{s},{lane},{n}"),
            "v.csv": table("Zeit,MQ,Spur,Tempo\n", lambda t, s, lane, n, v, o: f"{t},{s},{lane},{v}"),
        }
    )
    options, _ = proposal(project, project.write("day.zip", content))
    assert stored(project, {"day.zip": content}, **options).rows[0][3:5] == (13, 89)


def test_a_guess_with_which_a_run_would_fail_is_not_recommended(project):
    project.write("day.csv", "Zeit,MQ,Anzahl\n" + "".join(f"2024-05-06 08:00,a,{count}\n" for count in range(30)))
    assert "not enough. A run would still fail" in proposal(project, "day.csv")[1]


def test_a_proposal_for_stations_keeps_what_the_records_need(project):
    project.configure('[input]\ncolumns = { station = "MQ" }\nspeed_unit = "mph"')
    project.write("sites.csv", "ID,Fwy,Dir,Abs PM,Latitude\n717,5,N,10.5,34.1\n718,5,N,11,34.2\n")
    options, out = proposal(project, "sites.csv")
    columns = {"station": ["ID", "MQ"], "freeway": "Fwy", "direction": "Dir", "position": "Abs PM"}
    assert options == {"columns": columns, "speed_unit": "mph"} and "16.8981" in out


@pytest.mark.parametrize(
    ("content", "found", "lacking"),
    [
        ("heure;vitesse;debit\n00:00;71,6;37\n00:06;70,9;35\n", "heure, vitesse, debit", "timestamp; station"),
        ('<!DOCTYPE c [<!ELEMENT c (d)*>]><c><d name="x"/></c>', "XML, with the elements c, d", "DATEX II"),
        ('{"rows": [1, 2],\n "more": 3}', "no table", "timestamp"),
    ],
)
def test_a_refusal_says_what_was_found_and_what_is_lacking(project, content, found, lacking):
    path = project.write("file", content)
    for message in (project.call("run", path, expect=1).err, project.call("inspect", path, expect=1).out):
        assert found in message and lacking in message


def test_a_file_cannot_steer_the_terminal(project):
    assert "\x1b" not in project.call("inspect", project.write("f", "a\x1b[2J,b\nc,\x1b[2J\n"), expect=1).out
