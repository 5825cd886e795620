"""Keeping users' text from being run as a formula when a CSV file is opened in a spreadsheet."""

import re

FORMULA = r"^\s*[=+@-]|^[\t\r]"
NUMBER = r"^[+-]?\d+(\.\d+)?([eE][+-]?\d+)?$"


def as_text(cell: object) -> object:
    """A leading apostrophe makes a spreadsheet take the rest as text."""
    return f"'{cell}" if isinstance(cell, str) and re.search(FORMULA, cell) and not re.search(NUMBER, cell) else cell
