"""What a file's lines need to be put on the road, other than stations."""

from dataclasses import dataclass, field
from pathlib import Path

from ...settings import CentreLine, Settings


@dataclass(frozen=True)
class Surroundings:
    """Road files are TMC files and SUMO's nets."""

    centre_lines: dict[str, CentreLine] = field(default_factory=dict)  # by their corridors' keys in the settings
    named: tuple[Path, ...] = ()  # as stations files; road files may be among them
    road_files: tuple[Path, ...] = ()  # found in the inbox, or known from earlier runs

    @classmethod
    def of(cls, settings: Settings, road_files: tuple[Path, ...] = ()) -> "Surroundings":
        return cls(settings.centre_lines(), tuple(settings.stations), road_files)
