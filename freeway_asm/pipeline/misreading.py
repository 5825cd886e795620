"""Stored records that their file would give otherwise if it were read now. Only the file can mend those."""

from dataclasses import dataclass

from ..ingest.deliveries import file_options
from ..road import FreewayDay, Inventory
from ..store.entries import Part
from .planning import Plan


@dataclass(frozen=True)
class Misreading:
    file: str
    cause: str
    is_certain: bool  # otherwise the supplier may have changed with the settings, and the records be right

    def __str__(self) -> str:
        return f"{self.file} {self.cause}" + (", and is needed again" if self.is_certain else "")


def _has_reassigned_detector(part: Part, inventory: Inventory) -> bool:
    """Whether a detector with an id of its own now belongs to another station or lane."""
    return any(
        inventory.place_of(channel.id) not in ((row.station, channel.lane), (channel.id, ""))
        and not any(channel in now.channels for now in inventory.described(row.station))
        for row in part.stations
        for channel in row.channels
        if not channel.quantity
    )


def _of_part(plan: Plan, part: Part) -> Misreading | None:
    if plan.recipe(part.key).settings.timezone not in (None, part.timezone):
        return Misreading(part.name, "was read in another time zone", is_certain=True)
    if _has_reassigned_detector(part, plan.inventory):
        return Misreading(part.name, "was read when a detector had another station or lane", is_certain=True)
    delivery = plan.catalog.delivery(part.delivery)
    if delivery and delivery.options not in (None, file_options(plan.settings)):
        return Misreading(part.name, "was read with another [input]: if that was wrong, deliver it again", False)
    if delivery and "unknown_station" in delivery.rejected and not delivery.waiting_ids:
        return Misreading(part.name, "has lines of unknown stations: if those belong, deliver it again", False)
    return None


def misreadings(plan: Plan, key: FreewayDay) -> list[Misreading]:
    found = (_of_part(plan, part) for part in plan.catalog.parts(key) if part.state == "kept")
    return list(dict.fromkeys(filter(None, found)))
