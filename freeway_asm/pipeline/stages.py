"""Every function that order.py calls as a stage, in one place, so that all of them are loaded only when there is work.

A stage is a plain function from typed values to a typed value. Most belong to one package. Those that put several
packages together are in ingesting.py, first_half.py and second_half.py.
"""

from ..ingest.gathering import gather
from ..ingest.probe_gathering import gather_probes
from ..screening.cross_sections import aggregate
from ..screening.health import judge_health
from ..screening.probes import check_probes
from ..screening.records import check_records
from .first_half import write_screened
from .ingesting import ingest
from .second_half import smooth, store, validate

__all__ = [
    "aggregate",
    "check_probes",
    "check_records",
    "gather",
    "gather_probes",
    "ingest",
    "judge_health",
    "smooth",
    "store",
    "validate",
    "write_screened",
]
