"""The messages of real jobs, against the model in docs/performance.md."""

import os
import subprocess

import pytest
from mpi_jobs import OPEN_MPI, ROOT

SIZES = [2, 3, 5, 8, 17, 32] if os.environ.get("ALL_SIZES") else [2, 5]


@pytest.mark.parametrize("ranks", SIZES)
def test_a_job_sends_as_many_messages_as_the_model_says(river, ranks):
    compiler, shim = OPEN_MPI.tool("mpicc"), river.folder / "count_sends.so"
    flags = ["-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    subprocess.run([compiler, *flags, ROOT / "tests/count_sends.c", "-o", shim], check=True)
    subprocess.run(["make", "-sB", "libriver_mpi.so", f"MPICC={compiler}"], cwd=river.folder, check=True)
    reach = river.folder / "river/reach.txt"
    text = reach.read_text()

    def count(steps):
        reach.write_text(text.replace("86400", str(60 * steps)))
        launcher = OPEN_MPI.launcher(ranks)
        launcher[launcher.index("mpi_yield_when_idle") + 1] = "1"
        command = [*launcher, "-x", f"LD_PRELOAD={shim}", OPEN_MPI.folder / "dimr-run", "partitioned.xml"]
        outcome = river.execute(command, RIVER_RANKS=f"0:{ranks - 1}")
        assert outcome.status == 0, outcome.output
        return sum(int((river.folder / f"sends.{rank}").read_text()) for rank in range(ranks))

    collective = ranks * (ranks - 1).bit_length()
    start_and_end, step = 25 * collective + 4 * (ranks - 1), 3 * collective
    assert [count(1), count(4)] == [start_and_end + step, start_and_end + 4 * step]
