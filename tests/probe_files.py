"""Simulated lines of probes and segments, on the corridor of project.py."""

from datetime import datetime, timedelta

POINTS = "timestamp,trip,freeway,direction,position_km,speed_kmh\n"
SEGMENTS = "timestamp,freeway,direction,from_km,to_km,travel_time_s\n"


def trip(name, start="2024-05-06 08:00", speed=90, road="A1,N", points=9):
    """At 90 km/h from km 1 to km 3, whatever it reports."""
    first = datetime.fromisoformat(start)
    return "".join(f"{first + timedelta(seconds=10 * n)},{name},{road},{1 + n / 4},{speed}\n" for n in range(points))


def trips(minutes=(0, 5, 10, 15), hour="2024-05-06 08", **options):
    return "".join(trip(f"KX77-{minute}", f"{hour}:{minute:02}", **options) for minute in minutes)


def segments(minutes=(0, 5, 15, 30), road="A1,N"):
    return "".join(f"2024-05-06 08:{minute:02},{road},{km},{km + 1},40\n" for minute in minutes for km in (1, 2))
