"""One unit conversion by an installed program or library."""

import sys

from bmi_models import ENVIRONMENT, exact, item

HOST = """
import ctypes, sys
{before}
dimr = ctypes.CDLL({library!r})
dimr.update.argtypes = [ctypes.c_double]
assert dimr.initialize(sys.argv[1].encode()) == 0 and dimr.update(3600) == 0 and dimr.finalize() == 0
"""


def host_of(folder, before=""):
    """A command that runs a configuration for an hour with the libdimr.so of this folder."""
    return [sys.executable, "-c", HOST.format(library=f"{folder}/libdimr.so", before=before)]


def convert(basin, command, source, target, kind="c", **env):
    """The factor by which this command converts between two units."""
    basin.tank("a", kind=kind).tank("sea", "")
    basin.couple("a", "sea", item("runoff", "rain", sourceUnits=source, targetUnits=target)).write("sea", "a+ a_sea")
    outcome = basin.model.execute([*command, "dimr_config.xml"], **ENVIRONMENT | env)
    assert outcome.status == 0, outcome.output
    return basin.logged("a_sea")[0][0, 0] / exact([1])[0, 0]
