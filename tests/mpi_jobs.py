"""Jobs of several ranks, on the kernel in partitioned.cpp."""

import os
import re
import shlex
import shutil
import time
from pathlib import Path

from compiling import compile_once

ROOT = Path(__file__).resolve().parent.parent

# These settings make Open MPI start at once, and run on any number of cores.
OPEN_MPI_FLAGS = shlex.split(
    "--oversubscribe --bind-to none --mca pml ob1 --mca btl self,vader"
    " --mca btl_vader_single_copy_mechanism none --mca oob_tcp_if_include lo --mca mpi_yield_when_idle 0"
) + ["--allow-run-as-root"] * (os.geteuid() == 0)


class Mpi:
    """An MPI, and the build of ours that is tried with it. One without a `prefix` is Debian's."""

    def __init__(self, name, title, flags, folder="target/release", prefix=None):
        self.name, self.title, self.flags, self.folder = name, title, flags, ROOT / folder
        self.prefix = prefix and ROOT / prefix

    def tool(self, name):
        return str(self.prefix / "bin" / name) if self.prefix else shutil.which(f"{name}.{self.name}") or name

    def launcher(self, ranks):
        program = self.tool("mpiexec" if self.prefix else "mpirun")
        return ["env", "HWLOC_COMPONENTS=-gl,-opencl", program, *self.flags, "-n", str(ranks)]

    def command(self, ranks, *arguments):
        return [*self.launcher(ranks), self.folder / "dimr-run", *arguments]

    def kernel(self, name, folder):
        flags = ["-std=c++17", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC", f'-DNAME="{name}"']
        library = folder / self.name / f"lib{name}.so"
        return compile_once(library, self.tool("mpicxx"), *flags, ROOT / "tests/partitioned.cpp")


OPEN_MPI = Mpi("openmpi", "Open MPI v4", OPEN_MPI_FLAGS)
# This build has the feature `mpi`. All others choose their MPI at run time.
MPICH = Mpi("mpich", "MPICH", [], folder="target/mpich/debug")
MPICH_AT_RUN_TIME = Mpi("mpich", "MPICH", [])
OPEN_MPI_5 = Mpi(
    "openmpi5",
    "Open MPI v5",
    shlex.split("--oversubscribe --bind-to none --mca pml ob1 --mca btl self,sm --allow-run-as-root"),
    prefix="target/mpi/openmpi5",
)
INTEL_MPI = Mpi(
    "intel",
    "Intel(R) MPI",
    shlex.split("-bootstrap fork -hosts localhost -genv I_MPI_FABRICS shm"),
    prefix="target/mpi/intel",
)
# Intel's compiler scripts find their installation by this.
os.environ["I_MPI_ROOT"] = str(INTEL_MPI.prefix)


def set_in_reach(folder, **settings):
    """Changes the input of a copy of the river example."""
    reach = folder / "river/reach.txt"
    for name, value in settings.items():
        reach.write_text(re.sub(rf"{name} .*", f"{name} {value}", reach.read_text()))


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


class Job:
    """The master is `flow`. `cf_dll` is written through set_var, the others through pointers."""

    def __init__(self, model, mpi, kernels):
        self.model, self.mpi, self.kernels = model, mpi, kernels

    def write(self, components, before="", after="", concurrent=False, items=2):
        """`components` gives each component's ranks. In a group, `a>b` is a coupler and `a` a start."""
        couplers = {}

        def child(word):
            if ">" not in word:
                return f'<start name="{word}"/>'
            source, target = word.split(">")
            pairs = "".join(
                f"<item><sourceName>out{k}</sourceName><targetName>in{k + 1}</targetName></item>" for k in range(items)
            )
            ends = f"<sourceComponent>{source}</sourceComponent><targetComponent>{target}</targetComponent>"
            couplers[word] = f'<coupler name="{source}_{target}">{ends}{pairs}</coupler>\n'
            return f'<coupler name="{source}_{target}"/>'

        def group(times, words):
            return f"<startGroup><time>{times}</time>{''.join(map(child, words.split()))}</startGroup>" * bool(words)

        control = group("0 60 1e12", before) + '<start name="flow"/>' + group("40 40 1e12", after)
        if before or after:
            control = f'<parallel concurrent="{str(concurrent).lower()}">{control}</parallel>'
        text = (
            f"<dimrConfig><documentation><fileVersion>2.0</fileVersion></documentation><control>{control}</control>\n"
        )
        for name, ranks in components.items():
            shutil.copy(self.mpi.kernel(name, self.kernels), self.model.folder)
            text += (
                f'<component name="{name}"><library>{name}</library><process>{ranks}</process>'
                "<mpiCommunicator>communicator</mpiCommunicator></component>\n"
            )
        (self.model.folder / "dimr_config.xml").write_text(text + "".join(couplers.values()) + "</dimrConfig>")
        return self

    def pair(self, flow, follower, **more):
        return self.write({"flow": flow, "cf_dll": follower}, "flow>cf_dll cf_dll cf_dll>flow", **more)

    def edit(self, old, new):
        self.model.edit(old, new)
        return self

    def run(self, ranks, *flags, config="dimr_config.xml", **env):
        """The outcome also has each rank's calls, each component's results, and our own complaints."""
        for trace in self.model.folder.glob("trace.*"):
            trace.unlink()
        outcome = self.model.execute(self.mpi.command(ranks, *flags, config), **env)
        outcome.calls, outcome.results, pids = [[] for _ in range(ranks)], {}, set()
        for trace in self.model.folder.glob("trace.*"):
            for pid, name, call, *result in map(str.split, trace.read_text().splitlines()):
                pids.add(pid)
                if result:
                    outcome.results.setdefault(name, set()).update(result)
                else:
                    outcome.calls[int(trace.suffix[1:])].append(f"{name} {call}")
        ours = [line for line in outcome.output.splitlines() if line.startswith(("Dimr [", "dimr-run:"))]
        outcome.errors = [line for line in ours if "error: " in line]
        outcome.warnings = [line for line in ours if "warning: " in line]
        for _ in range(100):
            if not any(map(is_running, pids)):
                return outcome
            time.sleep(0.05)
        raise AssertionError(f"processes were left behind: {outcome.output}")
