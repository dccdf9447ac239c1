"""The stand-in for Flow FM in models/flexible_mesh.cpp."""

import functools
import shutil
import subprocess
import tempfile
from pathlib import Path

from bmi_models import MODELS, STRICT
from mpi_jobs import OPEN_MPI

FOLDER = tempfile.TemporaryDirectory()


@functools.cache
def built():
    """Like the real one, it stays loaded after dlclose."""
    library = Path(FOLDER.name) / "libdflowfm.so"
    flags = ["-std=c++17", *STRICT, "-O0", "-DOMPI_SKIP_MPICXX", "-Wl,-z,nodelete"]
    subprocess.run([OPEN_MPI.tool("mpicxx"), *flags, MODELS / "flexible_mesh.cpp", "-o", library], check=True)
    return library


def install_flow_fm(folder):
    shutil.copy(built(), folder)
