"""The size of a Dask cluster, and each worker's share of its machine."""

import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from freeway_asm.budget import BUDGET

Threads = Mapping[str, int]  # of each worker, by its address

_FRESH_S = 1.0


class Cluster:
    def __init__(self, client: Any) -> None:
        self._client = client
        self._next_look = 0.0
        self.threads: Threads = {}

    def size(self) -> int:
        """How many threads its workers have now. While the scheduler is out of reach, its last answer stands."""
        if time.monotonic() >= self._next_look:
            with suppress(OSError):
                self.threads = self._client.nthreads()
            self._next_look = time.monotonic() + _FRESH_S
        return sum(self.threads.values())


def share_of_cores(cores: int, address: str, threads: Threads) -> int:
    """The workers of one host divide its cores in proportion to their threads."""
    host = urlsplit(address).hostname
    on_host = sum(count for other, count in threads.items() if urlsplit(other).hostname == host)
    return max(cores * threads[address] // on_host, 1)


def take_share_of_machine(threads: Threads) -> None:
    """On a worker: fit the threads of DuckDB and of the kernels to the cores that are this worker's."""
    from dask.system import CPU_COUNT  # heeds a container's limit
    from distributed import get_worker

    from asm_core._runtime import limit_threads

    worker = get_worker()
    own = worker.state.nthreads
    BUDGET.cores = share_of_cores(CPU_COUNT, worker.address, {**threads, worker.address: own})
    BUDGET.expected_connections = own
    limit_threads(BUDGET.cores // own)
