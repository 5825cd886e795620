"""Being installed, or imported, takes nothing away from the user's own code."""

import subprocess
import sys


def output(folder, code):
    return subprocess.check_output([sys.executable, "-c", code], cwd=folder, text=True).split()


def test_the_users_own_flows_import_beside_ours(project):
    project.write("flows/etl.py", "NAME = 'theirs'")
    assert output(
        project.folder, "import flows.etl, flows.nightly; print(flows.etl.NAME, flows.nightly.nightly.name)"
    ) == [
        "theirs",
        "nightly",
    ]


def test_the_library_leaves_the_garbage_collector_alone(project):
    code = """
import gc
gc.disable()
state = lambda: (gc.isenabled(), gc.get_threshold(), gc.get_freeze_count())
before = state()
import freeway_asm, freeway_asm.cli, pandas
from freeway_asm.screening import contracts, suites
suite = suites.suite("grid")
contracts.verdicts(suite, pandas.DataFrame(dict.fromkeys((item.column for item in suite), [1.0])))
print(state() == before)
"""
    assert output(project.folder, code) == ["True"]
