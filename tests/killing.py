"""Killing real runs with SIGKILL, at a chosen step or after a chosen time.

Run as a script, this imports everything once, and then forks a run for each order that it reads. A step is a change
on the disk: a rename, a link, a deletion, or a commit to the catalog.
"""

import gc
import json
import os
import signal
import subprocess
import sys
import threading


class Killer:
    def __enter__(self):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self.process = subprocess.Popen([sys.executable, __file__], text=True, **pipes)
        return self

    def __exit__(self, *_):
        self.process.communicate()

    def run(self, project, *arguments, steps=0, seconds=0):
        """Returns whether the run was killed before it had finished."""
        print(json.dumps([str(project.folder), arguments, steps, seconds]), file=self.process.stdin, flush=True)
        return int(self.process.stdout.readline()) == -signal.SIGKILL


def _die():
    os.kill(os.getpid(), signal.SIGKILL)


def _run(folder, arguments, steps, seconds):
    from freeway_asm import cli
    from freeway_asm.store.catalog import Catalog

    def counted(function, is_step=lambda *_: True):
        def call(*cells, **options):
            nonlocal steps
            result = function(*cells, **options)
            if is_step(*cells) and (steps := steps - 1) == 0:
                _die()
            return result

        return call

    os.replace, os.link, os.unlink = map(counted, (os.replace, os.link, os.unlink))
    Catalog.rows = counted(Catalog.rows, lambda _, sql, *__: sql == "commit")
    if seconds:
        threading.Timer(seconds, _die).start()
    os.chdir(folder)
    sys.argv, sys.stdout = ["freeway-asm", *arguments], sys.stderr
    cli.main()


if __name__ == "__main__":
    gc.disable()  # the runs are short, and looking through what has been imported would take longer
    import scipy.ndimage  # noqa: F401

    import asm_core
    import freeway_asm.cli
    import freeway_asm.pipeline.stages
    import freeway_asm.report.publishing
    import freeway_asm.store.migration  # noqa: F401
    from freeway_asm.screening import contracts
    from freeway_asm.store import tables

    contracts._engine()
    tables.schema()
    asm_core.smooth([0], [0], [[1]], [0], [0])  # starts numba
    for order in sys.stdin:
        if pid := os.fork():
            print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), flush=True)
            continue
        try:
            _run(*json.loads(order))
        finally:
            os._exit(0)
