"""Which column of a table has which role: the one that [input.columns] names, or else one with a usual name."""

import difflib
import re
from collections.abc import Callable, Iterable

from . import naming
from .headers import find_header
from .measures import Measure
from .naming import PER_HOUR, Meaning, column_name
from .sample import listed, refusal, sample, with_unique_names
from .source import Source
from .table import Header
from .vocabulary import guessed_role

LANE_NUMBER = "{lane}"  # in a mapped name, as in "v{lane}"
MEND = "Rename the columns, or name them under [input.columns]."

# Other usual names of the roles direction and vehicle_class.
DIRECTIONS = ("dir", "direction_of_travel", "travel_direction")
CLASSES = ("veh_class", "vehicle_type", "vehicle_category", "length_class", "class")

# The roles of [input.columns] that are measured values.
MEASURED = {
    "count": Meaning("count"),
    "flow_vph": Meaning("flow", PER_HOUR),
    "flow": Meaning("flow"),
    "speed": Meaning("speed"),
    "occupancy": Meaning("occupancy"),
}


def header(source: Source, accept: Callable[[set[str]], object]) -> Header | None:
    """Like find_header. A table without a header is mapped by the places of its columns, as in "column 3"."""
    found = find_header(source, accept)
    if found is None and any(re.fullmatch(r"column_\d+", name) for name in _all_mapped(source)):
        table = sample(source)
        if table and accept(set(with_unique_names(table.header).names)):
            return with_unique_names(table.header)
    return found


def mapped(source: Source, role: str) -> list[str]:
    return [column_name(name) for name in source.options.names_of(role) if LANE_NUMBER not in name]


def _all_mapped(source: Source) -> set[str]:
    return {name for role in source.options.columns for name in mapped(source, role)}


def column(source: Source, names: Iterable[str], role: str, *usual: str) -> str | None:
    """`role` itself is a usual name. One that is mapped to another role does not count."""
    if not source.options.columns:
        return next((name for name in (role, *usual) if name in names), None)
    taken = _all_mapped(source)
    choices = [*mapped(source, role), *(name for name in (role, *usual) if name not in taken)]
    return next((name for name in choices if name in names), None)


def optional_column(source: Source, names: Iterable[str], role: str, *usual: str) -> str | None:
    """Like `column`, but "" in the settings also rules out one with a usual name."""
    return None if source.options.says_absent(role) else column(source, names, role, *usual)


def time_columns(source: Source, names: Iterable[str], *usual: str) -> tuple[str, ...]:
    """A timestamp, or a date and a time. Empty if there are neither."""
    stamp, day, clock = (column(source, names, role) for role in ("timestamp", "date", "time"))
    if stamp:
        return (stamp,)
    if day and clock:
        return day, clock
    return tuple(name for name in usual if name in names)[:1]


def coordinates(source: Source, names: Iterable[str], end: str = "") -> tuple[str, str] | None:
    """The columns of a latitude and a longitude. `end` is "from" or "to" for those of a segment's end."""
    prefixes = {"": [""], "from": ["from_", "start_"], "to": ["to_", "end_"]}[end]
    latitude, longitude = (
        column(source, names, *(prefix + name for prefix in prefixes for name in usual))
        for usual in (("latitude", "lat"), ("longitude", "lon", "lng", "long"))
    )
    return (latitude, longitude) if latitude and longitude else None


def measure(source: Source, table: Header, name: str, meaning: Meaning, *, is_mapped: bool = False) -> Measure:
    """With the unit that the file states, or else the settings. For a mapped column, the settings come first."""
    in_row = table.units.get(name) if naming.fits(table.units.get(name), meaning.quantity) else None
    if meaning.unit and in_row not in (None, meaning.unit):
        message = f"{table.spelling(name)} should be in {meaning.unit}, but its unit is given as {in_row}. Mend one."
        raise source.error(message, table.line)
    in_name = naming.split_unit(column_name(table.spelling(name)))[1] if is_mapped else None
    stated = in_row or (in_name if naming.fits(in_name, meaning.quantity) else None)
    setting = getattr(source.options, f"{meaning.quantity}_unit", None)
    unit = meaning.unit or ((setting or stated) if is_mapped else (stated or setting))
    return Measure(name, meaning.quantity, unit, meaning.lane)


def named_by_title(source: Source) -> Meaning | None:
    """What a table holds whose columns do not say: by the name of its sheet or file, or by the settings."""
    titled = naming.meaning_of_title(source.own_name) or naming.meaning_of_title(source.name)
    chosen = MEASURED.get(source.options.quantity or "")
    if titled is None or chosen is None:
        return titled or chosen
    if titled.kind != chosen.kind:
        raise source.error(
            f"its name says {titled.quantity}, but input.quantity says {source.options.quantity}. "
            "Name each file or sheet for its quantity, and remove the setting."
        )
    return titled if titled.quantity == chosen.quantity and not chosen.unit else chosen


def marks_of_imputing(source: Source, table: Header) -> list[Measure]:
    """A column named for what was observed says the opposite of one named for what was imputed."""
    observed = optional_column(source, table.names, "observed", "pct_observed", "observed_pct", "percent_observed")
    imputed = optional_column(source, table.names, "imputed")
    name = observed if observed in mapped(source, "observed") else imputed or observed
    if name is None or (name == "observed" and not mapped(source, "observed")):
        return []
    if name == imputed and "observ" not in name:
        return [Measure(name, "imputed")]
    return [Measure(name, "observed", "percent" if re.search("pct|percent", name) else None)]


def check_unused(source: Source, table: Header, used: Iterable[str], filled: set[str]) -> None:
    """A role that no column fills, beside a column that looks as if it should, is an ambiguity."""
    unused = [name for name in table.names if name and name not in used]
    lookalikes: dict[str, Callable[[str], object]] = {
        "count": lambda name: guessed_role(name) in ("count", "flow"),
        "speed": re.compile(r"^(?!.*limit).*(speed|velocity|kmh|mph)").search,
        "occupancy": re.compile(r"(^|_)occ").search,
        "lane": re.compile(r"^lane_?(id|no|nr|num|number|index|name)$").search,
    }
    for role, looks_like in lookalikes.items():
        if role in filled or source.options.says_absent(role):
            continue
        roles = ("count", "flow_vph", "flow") if role == "count" else (role,)
        wanted = {name: its_role for its_role in roles for name in mapped(source, its_role)}
        # Quantities may be split over files, so a mapped column that is absent is not always a mistake.
        alike = [name for name in unused if guessed_role(name) == role or difflib.get_close_matches(name, [*wanted])]
        if wanted and (alike or (role == "lane" and unused)):
            its_role = next(iter(wanted.values()))
            lacks = f'the column "{source.options.names_of(its_role)[0]}"'
            raise refusal(source, lacks, f"Correct input.columns.{its_role}.", table)
        if likely := sorted(filter(looks_like, unused), key=lambda name: "total" not in name):
            name, also = likely[0], f", as may {listed(likely[1:])}" if likely[1:] else ""
            raise source.undecided(
                f"the column {name} may hold the {role}{also}. "
                f'Set input.columns.{role} to "{name}" if so, or else to "".',
                table.line,
                columns={"flow" if guessed_role(name) == "flow" else role: table.spelling(name)},
            )
        if unused and (wanted or role in ("count", "speed")):
            source.note(f"it is read without a {role}. Not used: {listed(list(map(table.spelling, unused)))}.")
