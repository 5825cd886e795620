"""The folder flows/ under a second name: `freeway_asm.flows.nightly` is the module in flows/nightly.py.

Users' own Prefect projects often have a flows.py or a package of that name, which hides ours. Nothing hides this one.
"""

from pathlib import Path

__path__ = [str(Path(__file__).parents[1] / "flows")]
