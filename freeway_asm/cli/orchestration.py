"""The door from the command line to flows/, which loads Prefect."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from flows import launching, serving
else:
    from ..flows import launching, serving  # the same modules, by a name that no flows.py of the user's can hide

__all__ = ["launching", "serving"]
