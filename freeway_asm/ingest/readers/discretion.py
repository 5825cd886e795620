"""What may be repeated of a file that could hold trip ids and coordinates. Messages and rejected lines are stored."""

import re

WITHHELD = "(withheld)"
_LONGEST_FORM = 200


def form_of(text: str) -> str:
    """Each digit as 9 and each letter as x. That shows what is wrong with a line, but not whose it is, or where."""
    return re.sub(r"\d", "9", re.sub(r"[^\W\d_]", "x", text[:_LONGEST_FORM]))
