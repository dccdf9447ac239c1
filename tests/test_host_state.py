"""We leave a host's process as it was, and embedded Python behaves as python3 does."""

import subprocess

import pytest
from bmi_models import ENVIRONMENT, MODELS, STRICT, item
from conftest import LIBRARY, PROGRAM

CLASS = """
class Model:
    time = 0.0
    def initialize(self, file=None): start(self)
    def update(self):
        self.time += 1
        step(self)
    def finalize(self): pass
    def get_current_time(self): return self.time
    def get_end_time(self): return 2.0
    def get_time_step(self): return 1.0
    def get_time_units(self): return "s"
"""
INTRUDER = """
import asyncio, locale, signal, threading
import numpy as np
def start(model):
    locale.setlocale(locale.LC_ALL, "C.UTF-8")
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
    if threading.current_thread() is threading.main_thread():
        for number in signal.SIGINT, signal.SIGTERM, signal.SIGPIPE, signal.SIGXFSZ:
            signal.signal(number, lambda *_: None)
def step(model):
    start(model)
    with np.errstate(all="ignore"):
        print("@", np.zeros(1)[0] / 0, np.ones(1, np.longdouble)[0] / 0, 1e308 * (model.time + 9))
"""
WRITER = """
import atexit, logging.handlers, pathlib
LOG = open(pathlib.Path(__file__).parent / "work/module.txt", "a")
def at_end():
    with open("atexit.txt", "a") as file: file.write("done")
def start(model):
    model.cycle, model.file = model, open("instance.txt", "a")
    atexit.register(at_end)
    model.log = logging.handlers.MemoryHandler(99, target=logging.FileHandler("logged.txt"))
    logging.getLogger(str(id(model))).addHandler(model.log)
def step(model):
    for file in LOG, model.file: file.write(str(int(model.time)))
    logging.getLogger(str(id(model))).warning("x")
"""


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    program = tmp_path_factory.mktemp("host") / "host"
    flags = ["-Wall", "-Wextra", "-Werror", "-pthread"]
    subprocess.run(["cc", *flags, MODELS / "guarded_host.c", "-o", program, "-ldl", "-lm"], check=True)
    return lambda manner: [program, LIBRARY, manner]


def python_model(basin, text, inside=""):
    (basin.model.folder / "model.py").write_text(text + CLASS, encoding="utf-8")
    basin.add("m", inside, "python", "model:Model").write("m")


def succeed(model, command, **env):
    outcome = model.execute(command, **ENVIRONMENT | env)
    assert outcome.status == 0, outcome.output
    return outcome.calls


@pytest.mark.parametrize("is_nested", [False, True])
@pytest.mark.parametrize(("manner", "habit"), [("traps", "none"), ("plain", "sets"), ("traps", "sets")])
def test_kernels_run_in_the_mode_that_they_or_the_host_set(basin, model, host, manner, habit, is_nested):
    subprocess.run(["cc", *STRICT, MODELS / "trapping.c", "-lm", "-o", model.folder / "libtrapping.so"], check=True)
    basin.series("gauge", "time,depth\n0,0.1\n1,\n2,1\n3,1\n")
    basin.add("k", f"<inputFile>{habit}</inputFile>", "deltares", "trapping")
    basin.couple("gauge", "k", item("depth", "x", missing="keep", scale=0.3))
    basin.write("k", "gauge gauge_k", "0 1 2", file="inner.xml" if is_nested else "dimr_config.xml")
    if is_nested:
        basin.add("inner", "<inputFile>inner.xml</inputFile>", "dimr").write("inner")
    first = "quiet nearest" if manner == "plain" else "trapping nearest"
    later = "trapping up" if habit == "sets" else first
    # Rounded upward, the product would be one unit larger.
    step = [f"got {(0.1 * 0.3).hex()}", f"update {later}"]
    run = [f"initialize {first}", *step, *step, f"finalize {later}"]
    assert succeed(model, host(manner)) == run * 2
    if manner == "plain":
        assert succeed(model, [PROGRAM, "--report", "report.html", "dimr_config.xml"]) == run


@pytest.mark.parametrize("manner", ["traps", "thread"])
def test_python_leaves_a_c_host_as_it_was(basin, model, host, manner):
    python_model(basin, INTRUDER)
    assert succeed(model, host(manner), LANG="C.UTF-8") == [" nan inf inf"] * 4


def test_a_model_leaves_a_python_host_as_it_was(basin, model):
    python_model(basin, INTRUDER)
    model.host("""
import locale, signal
def state():
    return [*map(signal.getsignal, range(1, 32)), signal.pthread_sigmask(0, []), locale.setlocale(locale.LC_ALL)]
before = state()
start()
assert state() == before
assert dimr.update(2) == dimr.finalize() == 0 and state() == before
""")


@pytest.mark.parametrize("setting", [{}, {"LC_ALL": "C"}, {"LANG": "xx_XX.UTF-8"}, {"LANG": "C.UTF-8"}])
def test_python_uses_utf_8(basin, model, host, setting):
    (model.folder / "é.txt").write_text("°C", encoding="utf-8")
    python_model(basin, "def start(model): print('@' + open('é.txt').read())\ndef step(model): pass")
    env = {"LANG": "", "LC_ALL": "", "LC_CTYPE": ""} | setting
    assert succeed(model, [PROGRAM, "dimr_config.xml"], **env) == ["°C"]
    assert succeed(model, host("plain"), **env) == ["°C"] * 2


@pytest.mark.parametrize("manner", ["program", "traps", "thread", "unfinished"])
def test_python_flushes_files_and_runs_exit_functions(basin, model, host, manner):
    (model.folder / "work").mkdir()
    python_model(basin, WRITER, "<workingDir>work</workingDir>")
    runs = 1 if manner == "program" else 2
    succeed(model, [PROGRAM, "dimr_config.xml"] if manner == "program" else host(manner))
    written = {file.stem: file.read_text() for file in model.folder.glob("work/*.txt")}
    once = {"module": "12", "instance": "12", "atexit": "done", "logged": "x\nx\n"}
    assert written == {name: text * runs for name, text in once.items()}
