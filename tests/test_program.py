"""Flags, logs, paths, and input that is refused before a kernel starts."""

import re
import threading

import pytest
from conftest import PROGRAM


def refused(outcome, *words):
    assert (outcome.status, outcome.calls) == (1, [])
    assert outcome.output.count("error:") == 1
    for word in words:
        assert word in outcome.output


def test_a_library_that_is_not_found_lists_the_places(model):
    model.lone("plain").edit("<library>plain", "<library>other.dll")
    places = ["/opt/kernels", str(model.folder), str(PROGRAM.parent)]
    refused(model.run(LD_LIBRARY_PATH="/opt/kernels"), "dimr_config.xml:3:", "not found: no libother.so", *places)


@pytest.mark.parametrize("on_path", [True, False])
def test_a_missing_dependency_gives_the_loaders_reason(model, on_path):
    model.lone("plain")
    compile_empty = ["cc", "-shared", "-x", "c", "/dev/null", "-Wl,--no-as-needed", "-o"]
    model.execute([*compile_empty, "libhelp.so"])
    model.execute([*compile_empty, "libplain.so", "-L.", "-lhelp"])
    refused(model.run(LD_LIBRARY_PATH=str(model.folder)), "does not export initialize")
    (model.folder / "libhelp.so").unlink()
    outcome = model.run(LD_LIBRARY_PATH=str(model.folder) if on_path else "")
    refused(outcome, "a dependency is missing: libhelp.so: cannot open")


@pytest.mark.parametrize(
    ("inside", "words"),
    [
        ("<workingDir>nowhere</workingDir>", '"nowhere" is no folder'),
        ("<process>4</process>", "is no count"),
        ("<kernel>sobek</kernel>", "Choose one of fbc, wave"),
    ],
)
def test_a_wrong_component_is_refused(model, inside, words):
    refused(model.lone("plain", inside=inside).run(), "dimr_config.xml:3:", words)


@pytest.mark.parametrize(
    ("times", "words"),
    [
        ("0\n30\n20", 't.tim:3:1: "20" does not come after 30'),
        ("0\n1,5\n9", "decimal point"),
        ("0 9 # 12", "3 or more"),
        ("0 1 3*60", "not a time"),
    ],
)
def test_a_wrong_time_file_is_refused(model, times, words):
    (model.folder / "t.tim").write_text(times)
    refused(model.pair("plain", "fbc", time="t.tim").run(), words)


def test_one_of_several_ranks_refuses_to_run(model):
    refused(model.lone("plain").run(OMPI_COMM_WORLD_SIZE="2"), "several MPI ranks")


def test_an_endless_file_is_refused(model):
    refused(model.execute([PROGRAM, "/dev/zero"]), "limit of 128 MiB")


def test_an_unknown_element_is_ignored_with_the_nearest_name(model):
    outcome = model.lone("plain", inside="<inputfile>x</inputfile>").run()
    assert outcome.status == 0
    assert 'nearest known name is "inputFile"' in outcome.output


def test_paths_start_at_the_working_directory_and_then_at_the_configuration(model):
    model.lone("plain", inside="<workingDir>in</workingDir><inputFile>.</inputFile>")
    model.edit("<library>plain", r"<library>.\plain.dll")
    (model.folder / "in").mkdir()
    (model.folder / "away").mkdir()
    command = ["env", "-C", "away", PROGRAM, model.folder / "dimr_config.xml"]
    assert model.execute(command).calls[0] == f"plain initialize {model.folder}/in"
    (model.folder / "away/in").mkdir()
    assert model.execute(command).calls[0] == f"plain initialize {model.folder}/away/in"


def test_the_configuration_may_come_from_standard_input(model):
    text = (model.lone("plain").folder / "dimr_config.xml").read_text()
    assert "plain update 120" in model.execute([PROGRAM, "-S", "unused", "-"], stdin=text).calls


def test_the_run_waits_for_its_wait_file(model):
    model.lone("plain", extra="<waitFile>go</waitFile>")
    timer = threading.Timer(0.5, (model.folder / "go").touch)
    timer.start()
    assert model.run().status == 0
    assert (model.folder / "go").exists()


def test_levels_and_the_log_file(model):
    model.pair("dflowfm", "fbc")
    line = r'Dimr \[\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\.\d{3}\] #0 >> +\d+% +[\d.]+ s spent in "fbc"'
    assert re.search(line, model.run().output)
    assert "follows" not in model.run().output
    assert "follows" in model.run("-v").output
    assert "follows" in model.run(RUST_LOG="debug").output
    assert "Dimr" not in model.run("-d", "6", "-l", "run.log").output
    assert not (model.folder / "run.log").exists()
    assert "Dimr" not in model.run("-l", "run.log").output
    assert "warning: kernel: said by the kernel" in (model.folder / "run.log").read_text()


@pytest.mark.parametrize(
    ("flag", "status", "words"), [("-i", 0, "dimr-run 0."), ("-?", 0, "Usage"), ("-x", 1, "Usage")]
)
def test_flags_that_run_nothing(model, flag, status, words):
    outcome = model.execute([PROGRAM, flag])
    assert outcome.status == status
    assert words in outcome.output


@pytest.mark.parametrize("tasks", ["1", "4"])
def test_tasks_of_srun_without_mpi_are_told_that_they_run_alone(model, tasks):
    outcome = model.lone("plain").run(SLURM_STEP_NUM_TASKS=tasks)
    assert outcome.status == 0 and ("runs the whole model on its own" in outcome.output) == (tasks == "4")
