import os
import shutil
import subprocess
import sys

import pytest
from bmi_models import Basin
from compiling import compile_once
from mpi_jobs import MPICH, OPEN_MPI, ROOT, Job, set_in_reach

PROGRAM = ROOT / "target/release/dimr-run"
LIBRARY = ROOT / "target/release/libdimr.so"
HOST = f"""
from ctypes import *
dimr = CDLL({str(LIBRARY)!r}, RTLD_GLOBAL)
dimr.update.argtypes = [c_double]
dimr.dimr_last_error.restype = c_char_p
def start(): assert dimr.initialize(b"dimr_config.xml") == 0
def get(name, kind=c_double):
    pointer = POINTER(kind)()
    dimr.get_var(name, byref(pointer))
    return pointer
"""


class Outcome:
    """A finished process. `calls` has the lines, marked with @, in which stand-in models trace their calls."""

    def __init__(self, process):
        self.status, self.output = process.returncode, process.stdout
        self.calls = [line[1:] for line in self.output.splitlines() if line.startswith("@")]


class Model:
    """A folder with a configuration and tracing kernels. Each component is named as its library."""

    def __init__(self, folder, build):
        self.folder, self.build = folder, build

    def write(self, control, kernels, extra="", inside=""):
        components = ""
        for name in kernels:
            shutil.copy(self.build(name), self.folder)
            components += f'<component name="{name}"><library>{name}</library>{inside}</component>\n'
        text = f"<dimrConfig>\n<control>{control}</control>\n{components}{extra}</dimrConfig>"
        (self.folder / "dimr_config.xml").write_text(text)
        return self

    def lone(self, kernel, **more):
        return self.write(f'<start name="{kernel}"/>', [kernel], **more)

    def pair(self, master, follower, out=(), back=(), time="0 60 999", kind=""):
        def coupler(name, source, target, items):
            body = "".join(
                f"<item {kind}><sourceName>{s}</sourceName><targetName>{t}</targetName></item>" for s, t in items
            )
            ends = f"<sourceComponent>{source}</sourceComponent><targetComponent>{target}</targetComponent>"
            return f'<coupler name="{name}">{ends}{body}</coupler>\n'

        group = f'<time>{time}</time><coupler name="out"/><start name="{follower}"/><coupler name="back"/>'
        control = f'<parallel><startGroup>{group}</startGroup><start name="{master}"/></parallel>'
        couplers = coupler("out", master, follower, out) + coupler("back", follower, master, back)
        return self.write(control, [master, follower], couplers)

    def log(self, coupler="out", file=None, netcdf4=False):
        start = f'<coupler name="{coupler}">'
        self.edit(start, f"{start}<logger><outputFile>{file or coupler + '.nc'}</outputFile></logger>")
        setting = "<global_settings><logger_ncFormat>4</logger_ncFormat></global_settings>"
        return self.edit("</dimrConfig>", setting + "</dimrConfig>") if netcdf4 else self

    def edit(self, old, new):
        path = self.folder / "dimr_config.xml"
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))
        return self

    def execute(self, command, stdin="", **env):
        return Outcome(
            subprocess.run(
                command, cwd=self.folder, env=os.environ | env, input=stdin, text=True, timeout=120,
                stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False,
            )
        )  # fmt: skip

    def run(self, *flags, **env):
        return self.execute([PROGRAM, *flags, "dimr_config.xml"], **env)

    def inspect(self, command, *flags, **env):
        """Runs check or plan. The outcome has standard output only."""
        return self.execute(["sh", "-c", '"$@" 2>errors.txt', "-", PROGRAM, command, *flags, "dimr_config.xml"], **env)

    def run_a_new_river(self, program):
        """An installed program must give the levels of the one in the checkout."""
        assert self.execute([program, "new", "."]).status == 0
        levels = []
        for runner in program, PROGRAM:
            outcome = self.execute([runner, "dimr_config.xml"])
            assert outcome.status == 0, outcome.output
            levels.append((self.folder / "river/levels.csv").read_text().splitlines())
        assert len(levels[0]) > 1000 and levels[0] == levels[1]

    def host(self, script, **env):
        """Runs a Python host with its own assertions in a process of its own."""
        outcome = self.execute([sys.executable, "-c", HOST + script], **env)
        assert outcome.status == 0, outcome.output
        return outcome


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """The folder of compiled kernels, which all workers of one test run share."""
    own = tmp_path_factory.getbasetemp()
    folder = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "kernels"
    folder.mkdir(exist_ok=True)
    return folder


@pytest.fixture(scope="session")
def build(built):
    def build(name):
        flags = ["-std=c++17", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC", "-pthread", f'-DNAME="{name}"']
        return compile_once(built / "tracing" / f"lib{name}.so", "c++", *flags, ROOT / "tests/tracing_kernel.cpp")

    return build


@pytest.fixture
def model(tmp_path, build):
    return Model(tmp_path, build)


@pytest.fixture
def river(model):
    shutil.copytree(ROOT / "examples/river", model.folder, dirs_exist_ok=True)
    return model


@pytest.fixture
def short_river(river):
    """The river with a flood that passes in two hours. A whole day is slow when ranks wait for a free core."""
    set_in_reach(river.folder, flood_start=0, flood_duration=5400, end_time=7200)
    return river


@pytest.fixture(params=[OPEN_MPI, MPICH], ids=lambda mpi: mpi.name)
def mpi(request):
    return request.param


@pytest.fixture
def job(model, mpi, built):
    return Job(model, mpi, built)


@pytest.fixture
def basin(model, built):
    return Basin(model, built)


@pytest.fixture(scope="session")
def prefix(tmp_path_factory):
    """An installed tree, moved after installing."""
    folder = tmp_path_factory.mktemp("installed")
    subprocess.run([ROOT / "packaging/install", PROGRAM.parent, folder / "first place"], check=True)
    return (folder / "first place").rename(folder / "moved")


@pytest.fixture(scope="session")
def package(tmp_path_factory):
    """A folder in which the wheel is installed."""
    folder = tmp_path_factory.mktemp("package")
    command = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "-q",
        "--no-deps",
        "--no-build-isolation",
        "--target",
        folder,
        ROOT,
    ]
    subprocess.run(command, env=os.environ | {"DIMR_BUILD": str(PROGRAM.parent)}, check=True)
    return folder
