"""What reading a file has shown, besides its records."""

from dataclasses import dataclass, field


@dataclass
class Findings:
    notes: list[str] = field(default_factory=list)  # what was assumed or left out, which the user should hear
    encodings: list[str] = field(default_factory=list)  # those other than UTF-8
    meanings: dict[str, str] = field(default_factory=dict)  # by column, as the file spells it; "" if it is not used

    def add(self, other: "Findings") -> None:
        self.notes += other.notes
        self.encodings += other.encodings
        self.meanings |= other.meanings
