"""Kernels in processes of their own: the same values, failures that stay there, and several cores without MPI."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
import venv
from pathlib import Path

import numpy as np
import pytest
from bmi_models import ENVIRONMENT, IDLE, MODELS, TANKS, WET, exact, item, parameters, setting
from compiling import compile_once
from conftest import LIBRARY, PROGRAM, ROOT
from test_instances import EVERYWHERE, HOURS, ensemble, on_ranks, recorded, recording, runoff
from test_python import GRID_KINDS, gridded

ISOLATED = "<isolation>process</isolation>"
RAINY = IDLE + parameters(rain=2)
CALLS = ["initialize", "update", "get_current_time", "get_value", "set_value", "finalize"]
CAUSES = {
    "status": "returned",
    "throw": "the bucket has a hole",
    "exit": "ended the process",
    "_exit": "status 3",
    "signal": "SIGSEGV",
    "kill": "SIGKILL, as happens when memory runs out",
    "hang": "<timeout>",
}
PYTHON_HOST = """
import os, pytest, dimr
def run(file):
    model = dimr.CoupledModel(isolate=True)
    model.initialize(file)
    try:
        model.update_until(18000)
    finally:
        model.finalize()
for name in sorted(os.listdir("cases")):
    with pytest.raises(dimr.DimrError) as failure:
        run(f"cases/{name}")
    print("@cause", name, str(failure.value).replace("\\n", " "), flush=True)
run("sound.xml")
pytest.raises(ChildProcessError, os.wait)
assert "memfd:dimr" not in open("/proc/self/maps").read() and "libbucket" not in open("/proc/self/maps").read()
"""


def pair(basin, habits="", inside="", file="dimr_config.xml"):
    basin.bucket("a", inside=RAINY).bucket("b", habits, inside)
    basin.couple("a", "b", item("runoff", "rain")).couple("b", "a", item("runoff", "rain"))
    return basin.write("a", "a_b b b_a", file=file)


def failing(basin, how, call, file="dimr_config.xml"):
    habits = f"{how}@{call} after={0 if call == 'initialize' else 7200}"
    return pair(basin, habits, "<timeout>1</timeout>" * (how == "hang"), file)


def assert_names_the_culprit(text, how, call):
    assert 'component "b"' in text and CAUSES[how] in text, text
    assert how in ("status", "throw") or "the bucket's last words" in text.split(CAUSES[how])[1], text
    assert call in text, text
    assert call == "initialize" or re.search(r"\d+ s\b", text), text


def workers_in(folder):
    def is_there(process):
        try:
            return (process / "cwd").resolve().is_relative_to(folder) and b"--worker" in (
                process / "cmdline"
            ).read_bytes()
        except OSError:
            return False

    return [int(it.name) for it in Path("/proc").glob("[0-9]*") if is_there(it)]


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture(scope="session")
def c_host(built):
    return compile_once(built / "failing_host", "cc", "-Wall", "-Wextra", "-Werror", MODELS / "failing_host.c", "-ldl")


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("how", CAUSES)
def test_a_failure_is_an_ordinary_error_for_the_program_and_a_c_host(basin, c_host, how, call):
    outcome = pair(failing(basin, how, call), file="sound.xml").run("--isolate", "--summary", "summary.json")
    assert outcome.status == 1 and basin.summary()["outcome"] == "failed", outcome.output
    assert_names_the_culprit(basin.summary()["error"], how, call)
    assert any(line.startswith("finalized") for line in outcome.calls)
    assert call == "initialize" or len(basin.times("a_b")) >= 2
    outcome = basin.model.execute([c_host, LIBRARY])
    assert outcome.status == 0, outcome.output
    assert_names_the_culprit(outcome.output.split("@cause")[1], how, call)
    assert not workers_in(basin.model.folder)


def test_a_failure_is_an_exception_in_python(basin, package):
    (basin.model.folder / "cases").mkdir()
    for how in CAUSES:
        for call in CALLS:
            failing(basin, how, call, f"cases/{how}-{call}")
    pair(basin, file="sound.xml")
    outcome = basin.model.execute([sys.executable, "-c", PYTHON_HOST], PYTHONPATH=str(package))
    assert outcome.status == 0, outcome.output
    causes = [line.split(" ", 2)[1:] for line in outcome.calls if line.startswith("cause")]
    assert len(causes) == len(CAUSES) * len(CALLS)
    for name, text in causes:
        assert_names_the_culprit(text, *name.split("-"))


def test_noise_in_the_shared_memory_does_not_crash_the_host(basin):
    for seed in range(12):
        pair(basin, f"scribble@{CALLS[1 + seed % 4]} after=3600 seed={seed}", ISOLATED + "<timeout>1</timeout>")
        outcome = basin.run()
        assert outcome.status == 1 and "panic" not in outcome.output and "@finalized" in outcome.output, outcome.output


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_no_worker_outlives_its_host(basin, ending):
    habits = "hang@update" if ending == signal.SIGKILL else "sleep=0.01 end=1e12"
    folder = basin.bucket("a", habits, IDLE + ISOLATED).write("a").model.folder
    with subprocess.Popen([PROGRAM, "dimr_config.xml"], cwd=folder, stdout=subprocess.PIPE, text=True) as host:
        next(line for line in host.stdout if ("last words" if ending == signal.SIGKILL else "initializing") in line)
        assert len(workers_in(folder)) == 1
        host.send_signal(ending)
        host.wait(60)
    eventually(lambda: not workers_in(folder))


def test_the_conformance_cases_give_the_same_traces():
    command = [sys.executable, ROOT / "tests/conformance/run", "--serial"]
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ | {"DIMR_ISOLATE": "1"}, capture_output=True, text=True, check=False
    )
    assert re.findall("FAIL (.*)", done.stdout) == ["kernel_crashes.xml"], done.stdout
    assert "+== run fails" in done.stdout and int(re.findall(r"(\d+) passed", done.stdout)[0]) > 60


@pytest.mark.parametrize("kind", [kind for kind in TANKS if kind != "ribasim"])
def test_every_interface_gives_the_same_bits(basin, kind):
    basin.tank("a", WET + setting("layout", "new") * (kind == "cxx_hidden"), kind).tank(
        "b", parameters(k=2) + "<endTime>18000</endTime>"
    )
    basin.couple("a", "b", item("runoff", "rain", timeMethod="mean"))
    basin.write("b", "a+ a_b", "0 7200 1e9", more=recording("a/runoff", "b/runoff"))
    plain, values = basin.succeed(), recorded(basin)
    isolated = basin.succeed("--isolate")
    assert recorded(basin).equals(values) and sorted(isolated.calls) == sorted(plain.calls)
    assert values.a_runoff.values.reshape(5, 6) == pytest.approx(exact(range(1, 6)), rel=1e-14)
    assert all(isolated.summary[key] == plain.summary[key] for key in ("balances", "messages", "blocks"))


@pytest.mark.parametrize("kind", GRID_KINDS)
def test_grids_and_variables_come_through(basin, kind):
    gridded(basin, kind)
    basin.model.edit("</dimrConfig>", recording("a/out", every='every="1"') + "</dimrConfig>").edit(">9<", ">2<")
    basin.succeed()
    values, listing = recorded(basin), basin.model.inspect("inspect", **ENVIRONMENT).output
    basin.succeed("--isolate")
    assert recorded(basin).equals(values) and len(values.coords) > 2
    assert basin.model.inspect("inspect", DIMR_ISOLATE="1", **ENVIRONMENT).output == listing != ""


def test_an_installed_tree_finds_its_worker_and_says_where_it_should_be(basin, c_host, prefix):
    pair(failing(basin, "signal", "update"), file="sound.xml")
    assert basin.model.execute([c_host, prefix / "lib/libdimr.so"]).status == 0
    (basin.model.folder / "lib").mkdir()
    outcome = basin.model.execute([c_host, shutil.copy(LIBRARY, basin.model.folder / "lib")])
    assert outcome.status == 4 and f"{basin.model.folder}/bin" in outcome.output and "DIMR_WORKER" in outcome.output
    assert basin.model.execute([c_host, "lib/libdimr.so"], DIMR_WORKER=str(PROGRAM)).status == 0


def test_each_component_has_its_environment_and_its_process(basin):
    table = basin.instances("t", id="xy")
    basin.bucket("a", "environment").bucket(
        "b", "environment", IDLE + ISOLATED + table + '<environment name="BUCKET" value="$({{id}})"/>'
    )
    outcome = basin.write("a", "b", more=recording("a/process", "b/process")).succeed()
    assert sorted(it for it in outcome.calls if "environment" in it) == [
        f"environment {it}" for it in ("$(x)", "$(y)", "unset")
    ]
    assert len({recorded(basin).a_process.values[0], *recorded(basin).b_process.values[0]}) == 3


@pytest.mark.parametrize(
    ("inside", "words"),
    [
        ("<timeout>5</timeout>", "<timeout> needs a process"),
        ('<environment name="A" value="1"/>', "<environment> needs a process"),
        (ISOLATED + "<timeout>0</timeout>", "no length of time above 0"),
        (ISOLATED + '<environment name="A=1" value=""/>', "has an ="),
        ("<isolation>thread</isolation>", "process"),
        (ISOLATED + "<process>0 1</process>", "on 2 ranks, so it cannot be isolated"),
        (ISOLATED + '<instances count="2" cores="0"/>', "whole number above 0"),
    ],
)
def test_what_cannot_work_is_refused(basin, inside, words):
    outcome = basin.bucket("a", inside=IDLE + inside).write("a").model.inspect("check")
    assert outcome.status == 1 and words in outcome.output, outcome.output


def test_a_pointer_cannot_leave_its_process(model):
    model.pair("a", "b", out=[("x", "y")], kind='type="pointer"')
    model.edit("<control>", "<documentation><fileVersion>2.0</fileVersion></documentation><control>")
    outcome = model.edit("<library>b</library>", "<library>b</library>" + ISOLATED).run()
    assert outcome.status == 1 and "a pointer cannot leave its process" in outcome.output and not outcome.calls


@pytest.mark.parametrize("more", ["", recording("a/runoff", "b/runoff")], ids=["plain", "recorded"])
def test_components_of_a_concurrent_block_overlap_with_the_same_bits(basin, more):
    """Neither can end its first step before the other has begun its own."""
    logs = []
    for habits in "", "meet=2":
        basin.bucket("a", habits, RAINY + ISOLATED).bucket("b", habits, ISOLATED + "<timeout>30</timeout>")
        basin.couple("a", "b", item("runoff", "rain")).couple("b", "a", item("runoff", "rain", offset=1))
        basin.write("a", "a_b b_a b+", more=more).model.edit(
            "<parallel>", f'<parallel concurrent="{int(bool(habits))}">'
        )
        basin.succeed()
        logs.append([basin.scalars("a_b"), basin.scalars("b_a"), more and recorded(basin).to_array().values.tolist()])
    assert logs[0] == logs[1] and len(set(logs[0][1])) > 3


@pytest.mark.parametrize("method", ["instant", "mean"])
def test_instances_run_side_by_side_on_no_more_than_their_cores(basin, method):
    def write(cores, habits, timeout):
        (basin.model.folder / "meeting").unlink(missing_ok=True)
        table = basin.instances("t", f'cores="{cores}"', id=range(5), k=np.arange(1, 6) * 1e-4)
        basin.bucket("a", habits, f"{RAINY}{table}{ISOLATED}<timeout>{timeout}</timeout>" + parameters(k="{{k}}"))
        return basin.write("a", more=recording("a/runoff", timeMethod=method))

    write(1, "", 30).succeed()
    in_turn = recorded(basin)
    write(3, "meet=3", 30).succeed()
    assert recorded(basin).equals(in_turn)
    assert "<timeout>" in write(2, "meet=3", 0.5).fail()


@pytest.mark.parametrize(
    ("isolation", "ranks"), [("", 1), (ISOLATED, 1), (ISOLATED, 3)], ids=["in process", "isolated", "ranks"]
)
def test_an_ensemble_goes_on_without_its_failed_members(basin, isolation, ranks):
    hows = ["signal", "_exit", "kill"] if isolation else ["status", "throw", "status"]
    habits, k = ["sound"] * 20, np.arange(1, 21) * 1e-4
    habits[0], habits[7], habits[19] = (
        f"{hows[0]}@initialize",
        f"{hows[1]}@update after=7200",
        f"{hows[2]}@get_value after=14400",
    )
    table = basin.instances("t", 'onFailure="drop"', id=range(20), k=k, habits=habits)
    basin.bucket("a", "{{habits}}", RAINY + table + isolation + EVERYWHERE + parameters(k="{{k}}"))
    outcome = on_ranks(basin.write("a", more=recording("a/runoff")), ranks, "--summary", "summary.json")
    assert outcome.status == 0 and outcome.output.count("is dropped") == 3, outcome.output
    expected = runoff(2, k, HOURS)
    expected[:, 0] = expected[2:, 7] = expected[3:, 19] = np.nan
    assert recorded(basin).a_runoff.values == pytest.approx(expected, rel=1e-14, nan_ok=True)
    dropped = basin.summary()["dropped"]
    assert [(it["component"], it["id"]) for it in dropped] == [("a", "0"), ("a", "7"), ("a", "19")]
    assert all(CAUSES[how] in it["cause"] for how, it in zip(hows, dropped, strict=True))


def test_a_rank_goes_on_without_its_only_member_but_a_run_does_not(basin):
    def write(*habits):
        table = basin.instances("t", 'onFailure="drop"', id="xy", habits=habits)
        basin.bucket("a", "{{habits}}", RAINY + table + ISOLATED + EVERYWHERE)
        return basin.write("a", more=recording("a/runoff", timeMethod="mean"))

    outcome = on_ranks(write("signal@update after=3600", "sound"), 2)
    assert outcome.status == 0, outcome.output
    assert np.isnan(recorded(basin).a_runoff.values).sum(axis=0).tolist() == [4, 0]
    outcome = on_ranks(write("signal@update after=3600", "exit@update after=7200"), 1)
    assert outcome.status == 1 and 'all instances of component "a" have failed' in outcome.output


def test_coupled_members_that_crash_leave_the_others_unchanged(river, basin):
    assert on_ranks(ensemble(river, basin, 20), 1).status == 0
    whole = recorded(basin).e_level.values
    basin.bucket("z", "{{habits}}")
    inner = (river.folder / "river.xml").read_text().replace("</control>", "</control>" + basin.parts)
    (river.folder / "river.xml").write_text(inner.replace("</startGroup>", '<start name="z"/></startGroup>'))
    habits = ["end=1e9 step=60" + " signal@update after=7200" * (index in (3, 4, 11)) for index in range(20)]
    basin.instances("t", id=[f"m{index}" for index in range(20)], bias=np.arange(20) / 50, habits=habits)
    river.edit('table="t.csv"', 'table="t.csv" onFailure="drop"')
    outcome = on_ranks(basin, 1, "--isolate")
    assert outcome.status == 0 and "has dropped 3 of 20" in outcome.output, outcome.output
    whole[2:, [3, 4, 11]] = np.nan
    assert np.array_equal(recorded(basin).e_level.values, whole, equal_nan=True)


def test_each_component_has_its_own_python(basin):
    shutil.copy(MODELS / "tank.py", basin.model.folder)
    script = "import sys, tank\nprint('@prefix', sys.prefix)\nTank = tank.Tank\n"
    (basin.model.folder / "telling.py").write_text(script)
    for name in "ab":
        venv.create(basin.model.folder / name)
        (packages,) = (basin.model.folder / name).glob("lib/*/site-packages")
        (packages / "numpy.pth").write_text(str(Path(np.__file__).parents[1]))
        variable = f'<environment name="VIRTUAL_ENV" value="{basin.model.folder / name}"/>'
        basin.add(
            name,
            f"<inputFile>basin</inputFile><endTime>7200</endTime>{WET}{ISOLATED}{variable}",
            "python",
            "telling:Tank",
        )
    calls = basin.write("a", "b").succeed().calls
    assert sorted(it for it in calls if "prefix" in it) == [f"prefix {basin.model.folder / name}" for name in "ab"]
