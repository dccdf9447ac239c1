"""Each component runs its own code, from fresh globals."""

import subprocess
import textwrap

import pytest
from bmi_models import ENVIRONMENT, MODELS, STRICT

ORIGIN = "-Wl,-rpath,$ORIGIN/lib"
NODELETE = "-Wl,-z,nodelete"
RUN = """
def run(file="dimr_config.xml"):
    assert dimr.initialize(file.encode()) == dimr.update(1) == dimr.finalize() == 0, dimr.dimr_last_error()
"""
CLASS = """
class Model:
    time = 0.0
    def initialize(self, file=None): pass
    def update(self):
        self.time += 1
        print("@", count_up(), sep="")
    def finalize(self): pass
    def get_current_time(self): return self.time
    def get_end_time(self): return 1.0
    def get_time_step(self): return 1.0
    def get_time_units(self): return "s"
"""
COUNTER = """
count = 0
def count_up():
    global count
    count += STEP
    return count
"""
# By name: the files of a Python model that counts as counter.cpp does.
PYTHON_MODELS = {
    "module": {"model.py": COUNTER + CLASS},
    "helper": {"model.py": "from helper import count_up" + CLASS, "helper.py": COUNTER},
    "package": {"model/__init__.py": "from .core import count_up" + CLASS, "model/core.py": COUNTER},
    "lazy": {
        "model.py": "def count_up():\n    import tools.core\n    return tools.core.count_up()" + CLASS,
        "tools/core.py": COUNTER,
    },
    "own path": {
        "model.py": "import os, sys\nsys.path.append(os.path.dirname(__file__) + '/lib')\n"
        "def count_up(): return __import__('core').count_up()" + CLASS,
        "lib/core.py": COUNTER,
    },
}


def write(model, file, text):
    (model.folder / file).parent.mkdir(parents=True, exist_ok=True)
    (model.folder / file).write_text(textwrap.dedent(text))


def compile_counter(model, file, *flags, step=1):
    (model.folder / file).parent.mkdir(parents=True, exist_ok=True)
    command = ["c++", "-std=c++17", *STRICT, f"-DSTEP={step}", MODELS / "counter.cpp", "-o", file, *flags]
    subprocess.run(command, cwd=model.folder, check=True)


def kernel(model, folder, kind, *flags, step=1):
    """Builds folder/libk.so. The kinds differ in where the count lives."""
    core = [f"-L{folder}/lib", "-lcore", "-DUSES_CORE", ORIGIN]
    if kind == "dependency":
        compile_counter(model, f"{folder}/lib/libcore.so", "-DCORE", step=step)
    elif kind == "versioned dependency":
        versions = ["-Wl,-soname,libcore.so", "-Wl,--default-symver"]
        compile_counter(model, f"{folder}/lib/libcore.so", "-DCORE", *versions, step=step)
    elif kind == "second dependency":
        compile_counter(model, f"{folder}/lib/libdeep.so", "-DCORE", step=step)
        deep = [f"-L{folder}/lib", "-Wl,--no-as-needed", "-ldeep", "-Wl,-rpath,$ORIGIN"]
        compile_counter(model, f"{folder}/lib/libcore.so", "-DCORE", "-DUSES_CORE", *deep)
        core = ["-Wl,--no-as-needed", *core]
    elif kind == "wrapper":
        compile_counter(model, f"{folder}/lib/libcore.so", step=step)
        core = ["-Wl,--no-as-needed", *core, "-DCORE"]
    own = {"plain": [], "unique": ["-DUNIQUE"]}.get(kind, core)
    compile_counter(model, f"{folder}/libk.so", "-Wl,-soname,libk.so", *own, *flags, step=step)


def configure(model, starts, file="dimr_config.xml", **components):
    control = "".join(f'<start name="{name}"/>' for name in starts)
    body = "".join(f'<component name="{name}">{inside}</component>' for name, inside in components.items())
    version = "<documentation><fileVersion>2.0</fileVersion></documentation>"
    write(model, file, f"<dimrConfig>{version}<control>{control}</control>{body}</dimrConfig>")


def nested(folder):
    return f"<interface>dimr</interface><workingDir>{folder}</workingDir><inputFile>dimr_config.xml</inputFile>"


def python(folder="."):
    return f"<interface>python</interface><library>model:Model</library><workingDir>{folder}</workingDir>"


def write_python(model, folder, kind, step=1):
    for file, text in PYTHON_MODELS[kind].items():
        write(model, f"{folder}/{file}", text.replace("STEP", str(step)))


def counts(outcome):
    assert outcome.status == 0, outcome.output
    return list(map(int, outcome.calls))


KINDS = ["plain", "unique", "dependency", "versioned dependency", "second dependency", "wrapper"]


@pytest.mark.parametrize("kind", KINDS)
def test_libraries_of_one_name_stay_apart(model, kind):
    for folder, step in ("a", 1), ("b", 10):
        kernel(model, folder, kind, NODELETE, step=step)
        configure(model, "k", f"{folder}/dimr_config.xml", k="<library>k</library>")
    configure(model, "aba", a="<library>a/k</library>", b="<library>b/k</library>")
    assert counts(model.run()) == [1, 10, 1]
    assert counts(model.host(RUN + "for name in 'abab': run(name + '/dimr_config.xml')")) == [1, 10, 1, 10]
    configure(model, "ab", a="<library>a/k</library>", b=nested("b"))
    assert counts(model.run()) == [1, 10]
    assert not list(model.folder.rglob(".dimr-*"))


def test_a_bare_name_does_not_find_the_library_of_another_component(model):
    kernel(model, "a", "plain")
    kernel(model, "listed", "plain", step=10)
    configure(model, "ab", a="<library>a/k</library>", b="<library>k</library>")
    outcome = model.run()
    assert outcome.status == 1 and "was not found" in outcome.output
    assert counts(model.run(LD_LIBRARY_PATH=str(model.folder / "listed"))) == [1, 10]


def test_a_later_block_finds_its_library_on_a_relative_path(model):
    kernel(model, "listed", "plain")
    configure(model, "kk", k="<library>k</library><workingDir>listed</workingDir>")
    assert counts(model.run(LD_LIBRARY_PATH="listed")) == [1, 1]


@pytest.mark.parametrize(
    ("kind", "mode"), [(kind, "RTLD_LOCAL") for kind in KINDS] + [(kind, "RTLD_GLOBAL") for kind in KINDS[:2]]
)
def test_a_host_that_holds_a_kernel_sees_its_first_run(model, kind, mode):
    kernel(model, "a", kind)
    configure(model, "k", k="<library>k</library>")
    script = f"held = CDLL('a/libk.so', {mode})\nrun(); run(); run()\nassert held.count_up() == 2"
    assert counts(model.host(RUN + script)) == [1, 1, 1]


def test_a_run_that_never_started_leaves_the_hosts_kernel_in_use(model):
    kernel(model, ".", "plain")
    configure(model, "k", k="<library>k</library>")
    configure(model, "kx", "bad.xml", k="<library>k</library>", x="<library>absent</library>")
    script = "held = CDLL('./libk.so')\nassert dimr.initialize(b'bad.xml')\nrun()\nassert held.count_up() == 2"
    assert counts(model.host(RUN + script)) == [1]


def test_a_copy_opens_libraries_from_the_folder_of_its_original(model):
    kernel(model, "a", "unique", "-DPLUGIN", ORIGIN)
    compile_counter(model, "a/lib/libplugin.so", "-DCORE")
    configure(model, "kk", k="<library>a/k</library>")
    assert counts(model.run()) == [1, 1]


@pytest.mark.parametrize("kind", PYTHON_MODELS)
def test_python_modules_of_one_name_stay_apart(model, kind):
    for folder, step in ("a", 1), ("b", 10):
        write_python(model, folder, kind, step)
        configure(model, "k", f"{folder}/dimr_config.xml", k=python())
    configure(model, "abcan", a=python("a"), b=python("b"), c=python("a"), n=nested("b"))
    assert counts(model.run(**ENVIRONMENT)) == [1, 10, 1, 1, 10]
    script = """
import sys
path = sys.path.copy()
for name in 'abab': run(name + '/dimr_config.xml')
assert sys.path == path and not {'model', 'helper', 'tools', 'core'} & sys.modules.keys()
"""
    assert counts(model.host(RUN + script)) == [1, 10, 1, 10]


def test_an_installed_python_model_is_fresh_too(model):
    write_python(model, "installed", "package")
    configure(model, "aba", a=python(), b=python())
    assert counts(model.run(PYTHONPATH=str(model.folder / "installed"), **ENVIRONMENT)) == [1, 1, 1]


def test_a_python_host_keeps_its_modules(model):
    write_python(model, ".", "helper")
    write_python(model, "b", "helper", step=10)
    configure(model, "k", k=python())
    configure(model, "k", "b/dimr_config.xml", k=python("b"))
    script = """
import helper, model, sys
run('b/dimr_config.xml'); run(); run()
assert helper.count == 1 and sys.modules['helper'] is helper and sys.modules['model'] is model
"""
    assert counts(model.host(RUN + script)) == [10, 1, 1]
