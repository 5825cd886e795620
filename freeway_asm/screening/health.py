"""The stage `health`: when each lane works, and what is wrong with it when it does not. See docs/health.md."""

from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import pyarrow as pa

from .. import clock
from ..columns import Array
from ..road import Inventory, is_part_time, lane_name
from ..settings import Detector
from ..store.entries import Notice
from . import neighbour_bias, own_faults, readings, resemblance, shifts, silences, speed_gaps, unusual, unusual_lanes
from .day import DayOnRoad
from .lane_shares import LaneShares, lane_shares
from .silences import Silences
from .slots import Slots, Span, mask_of, read_slots
from .usual_balance import UsualBalance

_NOTHING_SENT = ("no_data", "imputed")
_GAP_WORTH_A_VERDICT_S = 3600


@dataclass(frozen=True)
class LaneVerdict:
    """A row of detector_health."""

    station: str
    lane: str
    verdict: str
    evidence: str
    used: bool


@dataclass(frozen=True)
class Outage:
    """A row of detector_outages."""

    station: str
    lane: str
    start_time: datetime
    end_time: datetime
    verdict: str
    evidence: str
    excluded: bool


@dataclass(frozen=True)
class Standstill:
    station: str
    from_s: float
    until_s: float


@dataclass(frozen=True)
class Health:
    lanes: tuple[LaneVerdict, ...]
    outages: tuple[Outage, ...]
    standstills: tuple[Standstill, ...]
    slot_s: int
    lane_shares: pa.Table  # by station, lane and slot: its share of the flow, and what its station has
    notices: tuple[Notice, ...]
    day_share: float  # of the day's time, for which any lane has records

    @property
    def faulty(self) -> list[LaneVerdict]:
        return [lane for lane in self.lanes if lane.verdict != "good"]

    def log_line(self) -> str:
        named = ", ".join(f"{lane.station} lane {lane.lane} ({lane.verdict})" for lane in self.faulty[:10])
        whole_day = sum(not lane.used for lane in self.lanes)
        found = f"{len(self.faulty)} of {len(self.lanes)} lanes have faults, and {whole_day} are excluded all day"
        return f"{found}: {named}." if named else f"{found}."


def _rulings(day: DayOnRoad, slots: Slots) -> dict[int, Detector]:
    """The operator's ruling on each lane that has one; the last, if there are several."""
    inventory, rulings = Inventory(day.stations), {}
    for ruling in day.settings.detectors:
        stations = {station.station for station in inventory.described(ruling.station)}
        for row, lane in enumerate(slots.lanes):
            if lane.station in stations and (ruling.lane is None or lane_name(ruling.lane) == lane.name):
                rulings[row] = ruling
    return rulings


def _without_overlaps(spans: list[Span]) -> list[Span]:
    """Of one lane, by time. An earlier one in the list prevails, and neighbours with the same verdict are joined."""
    edges = sorted({edge for span in spans for edge in (span.start_s, span.end_s)})
    pieces: list[Span] = []
    for start_s, end_s in zip(edges, edges[1:]):  # noqa: RUF007
        if span := next((span for span in spans if span.start_s <= start_s and end_s <= span.end_s), None):
            if pieces and (pieces[-1].end_s, pieces[-1].verdict) == (start_s, span.verdict):
                pieces[-1] = replace(pieces[-1], end_s=end_s)
            else:
                pieces.append(replace(span, start_s=start_s, end_s=end_s))
    return pieces


def _hours(span: Span, day: DayOnRoad) -> str:
    start, end = (f"{clock.local(edge, day.timezone):%H:%M}" for edge in (span.start_s, span.end_s))
    return f"from {start} to {'24:00' if end == '00:00' else end}"


def _day_verdict(day: DayOnRoad, slots: Slots, row: int, faults: list[Span], remarks: list[Span]) -> tuple[str, str]:
    """The fault that lasts longest, with its evidence. Short gaps are named, but need no repair."""
    delivered_s = len(slots.number) * slots.slot_s
    seconds: dict[str, float] = defaultdict(float)
    for span in faults:
        seconds[span.verdict] += span.end_s - span.start_s
    worth_s = min(_GAP_WORTH_A_VERDICT_S, delivered_s / 4)
    if serious := [verdict for verdict in seconds if verdict not in _NOTHING_SENT or seconds[verdict] >= worth_s]:
        verdict = max(serious, key=seconds.__getitem__)
        spans = [span for span in faults if span.verdict == verdict]
        longest = max(spans, key=lambda span: span.end_s - span.start_s)
        when = f", {_hours(longest, day)}" if seconds[verdict] < delivered_s - slots.slot_s else ""
        more = f", and in {len(faults) - 1} more spans" if len(faults) > 1 and when else ""
        is_partial_gap = verdict == "no_data" and slots.samples[row].any()
        return "insufficient_data" if is_partial_gap else verdict, longest.evidence + when + more
    limits, daytime = day.settings.health, slots.daytime
    is_busy = np.nanmax(slots.flow_vph[row], initial=0) >= limits.busy_lane_flow_vph  # some feeds omit empty intervals
    if slots.speed_only[row] and (never_empty := daytime & speed_gaps.never_empty(slots, row)).any():
        is_busy, daytime = True, never_empty
    covers = slots.measured_s[row, daytime].sum() / slots.delivered_s[daytime].sum()
    is_regular = row in slots.rows_at[slots.lanes[row].place] and not is_part_time(slots.lanes[row].name)
    if covers <= limits.min_samples_share and is_regular and is_busy and not any(span.verdict for span in remarks):
        return "insufficient_data", f"it covers {covers:.0%} of the time delivered"
    said = [
        f"not in use {_hours(span, day)}: {span.evidence}" if span.verdict else span.evidence for span in remarks[:2]
    ]
    said += [f"{span.evidence}, {_hours(span, day)}" for span in faults[:2]]
    samples = "samples without counts" if slots.speed_only[row] else "samples"
    return "good", "; ".join(said) or f"{slots.samples[row].sum():.0f} {samples}, no rule broken"


def _speed_only_biases(day: DayOnRoad, slots: Slots, faults: list[Span]) -> list[Span]:
    """The rules on speed that need neighbours, for the lanes without counts."""
    sound = (slots.speed_kmh > 0) & ~mask_of(slots, faults)
    if not sound[slots.speed_only].any():
        return []
    shifted = shifts.find_in_speed_only_lanes(slots, sound)
    unshifted = sound & ~mask_of(slots, shifted)
    return neighbour_bias.find_in_speed_only_lanes(slots, unshifted, day.settings.health) + shifted


def _with_usual_balance(
    day: DayOnRoad, usual: UsualBalance, slots: Slots, faults: list[Span], biases: list[Span]
) -> list[Span]:
    """The biases that the day alone shows, unless a change beside the station explains them; and the unusual ones."""
    faulty = mask_of(slots, faults)
    measured = readings.of_slots(day, slots, faulty)
    findings = unusual.find(measured, usual, day.settings.health)
    upheld = [
        span
        for span in biases
        if span.verdict != "count_bias" or slots.lanes[span.row].station not in findings.beside_a_change
    ]
    return upheld + list(unusual_lanes.spans(slots, findings.found, faulty))


def _find_faults(slots: Slots, day: DayOnRoad) -> tuple[list[Span], list[Span], Silences]:
    """Each rule sees only what the ones before it have left. Returns the faults, the weak biases, and the silences."""
    limits, counted = day.settings.health, np.isfinite(slots.flow_vph)
    usual = UsualBalance.from_dict(day.usual_balance)
    faults = own_faults.find(slots, limits)
    garbage = mask_of(slots, faults)
    faults += resemblance.lanes_among_garbage(slots, garbage, counted & ~garbage)
    faults += resemblance.copied_stations(slots)
    silent = silences.judge(slots, mask_of(slots, faults), limits)
    faults += silent.faults
    sound = counted & ~mask_of(slots, faults)
    shifted = shifts.find(slots, sound & ~mask_of(slots, silent.not_in_use + silent.standstills + silent.closures))
    # One lane's shift explains why its station differs. If all lanes shift, they may be on another road altogether.
    is_shifted = mask_of(slots, shifted)
    all_shift = np.array([[is_shifted[rows].any(axis=1).all()] for rows in slots.rows_at])
    unexplained = sound & (~is_shifted | all_shift[[lane.place for lane in slots.lanes]])
    faults += resemblance.stations_far_below(slots, sound & ~is_shifted, limits.busy_lane_flow_vph)
    faults += resemblance.unlike_stations(slots, unexplained, usual.with_usual_flows(day.stations))
    biases = neighbour_bias.find(slots, counted & ~mask_of(slots, faults + shifted), limits)
    biases += _speed_only_biases(day, slots, faults + shifted)
    if usual.stations:
        biases = _with_usual_balance(day, usual, slots, faults + shifted, biases)
    faults += [span for span in biases if span.verdict] + shifted
    return faults, [span for span in biases if not span.verdict], silent


def _closure_notices(day: DayOnRoad, slots: Slots, closures: list[Span]) -> tuple[Notice, ...]:
    if not closures:
        return ()
    longest = max(closures, key=lambda span: span.end_s - span.start_s)
    together = [span for span in closures if span.start_s < longest.end_s and span.end_s > longest.start_s]
    places = [slots.stations[slots.lanes[span.row].place].position_km or 0 for span in together]
    message = (
        f"no vehicle was counted from km {min(places):g} to {max(places):g}, {_hours(longest, day)}. The road is taken "
        "to have been closed. If those stations were out of order instead, exclude them under [[detectors]]."
    )
    return (Notice("closure", message),)


def _lanes_notices(slots: Slots) -> tuple[Notice, ...]:
    """A number of lanes that no road has, or that is far above what the other stations have."""
    stated = [station.lanes for station in slots.stations if station.lanes]
    for station in slots.stations:
        if station.lanes and station.lanes > min(max(2.5 * np.median(stated), np.median(stated) + 3), 12):
            message = f"station {station.station} is said to have {station.lanes} lanes. Check the stations file."
            return (Notice("lanes", message),)
    return ()


def _shares_table(slots: Slots, shares: LaneShares) -> pa.Table:
    """For every slot of the day; one without records takes the values of the next."""
    numbers = np.arange(slots.number[0] - 1, slots.number[-1] + slots.slots_in(3600) + 2)
    columns = np.minimum(np.searchsorted(slots.number, numbers), len(slots.number) - 1)
    rows = np.repeat(np.arange(len(slots.lanes)), len(numbers))
    places = [lane.place for lane in slots.lanes]
    in_use = shares.lanes_in_use[places]
    counts = np.bincount(places, slots.counted_s.any(axis=1)) > 0
    speed_only = (np.bincount(places, slots.speed_only) > 0) & ~counts
    return pa.table(
        {
            "station": pa.array([lane.station for lane in slots.lanes]).take(rows),
            "lane": pa.array([lane.name for lane in slots.lanes]).take(rows),
            "slot": np.tile(numbers, len(slots.lanes)),
            "share": shares.share[:, columns].ravel(),
            "lanes_in_use": pa.array(in_use[:, columns].ravel(), from_pandas=True).cast(pa.int32()),
            "station_is_speed_only": speed_only[places][rows],
        }
    )


def _ruled(ruling: Detector | None, verdict: str, evidence: str) -> tuple[str, str]:
    if ruling is None:
        return verdict, evidence
    note = f": {ruling.note}" if ruling.note else ""
    if ruling.action == "exclude":
        return "excluded", f"excluded by the operator{note}"
    return "good", f"kept by the operator{note}; the rules say: {evidence}"


def judge_health(day: DayOnRoad, raw_records: pa.Table) -> Health:
    """Apply the rules, and then the operator's rulings. Each lane gets one verdict, and an outage for each fault."""
    slots = read_slots(day, raw_records)
    faults, weak_biases, silent = _find_faults(slots, day)
    rulings, enabled = _rulings(day, slots), day.settings.health.enabled
    faults_of, remarks_of = defaultdict(list), defaultdict(list)
    for span in faults:
        faults_of[span.row].append(span)
    for span in silent.not_in_use + weak_biases:
        remarks_of[span.row].append(span)

    verdicts, outages, left_out = [], [], list[Span]()
    for row, lane in enumerate(slots.lanes):
        ruling, spans = rulings.get(row), _without_overlaps(faults_of[row])
        verdict, evidence = _ruled(ruling, *_day_verdict(day, slots, row, spans, remarks_of[row]))
        if verdict == "excluded":
            spans = [Span.over(slots, row, slice(0, len(slots.number)), verdict, evidence)]
        elif ruling:
            spans = [span for span in spans if span.verdict in _NOTHING_SENT]
        for span in spans:
            times = clock.local(span.start_s, "UTC"), clock.local(span.end_s, "UTC")
            outages.append(Outage(lane.station, lane.name, *times, span.verdict, span.evidence, enabled))
        left_out += spans if enabled else []
        outside = np.ones(len(slots.number), bool)
        for span in spans:
            outside &= ~(slots.first_sample_s[row] >= span.start_s) | ~(
                slots.last_sample_s[row] <= span.end_s + slots.slot_s / 2
            )
        used = not enabled or bool((outside & (slots.samples[row] > 0)).any())
        verdicts.append(LaneVerdict(lane.station, lane.name, verdict, evidence, used))

    sound: Array = np.isfinite(slots.flow_vph) & ~mask_of(
        slots, [span for span in left_out if span.verdict not in _NOTHING_SENT]
    )
    shares = lane_shares(slots, sound, mask_of(slots, silent.not_in_use))
    start_s, end_s = clock.day_bounds(day.key.day, day.timezone)
    return Health(
        lanes=tuple(verdicts),
        outages=tuple(outages),
        standstills=tuple(
            Standstill(slots.lanes[span.row].station, span.start_s, span.end_s) for span in silent.standstills
        ),
        slot_s=slots.slot_s,
        lane_shares=_shares_table(slots, shares),
        notices=_closure_notices(day, slots, [span for span in silent.closures if span.row not in rulings])
        + _lanes_notices(slots),
        day_share=round(min(slots.delivered_s.sum() / (end_s - start_s), 1), 4),
    )
