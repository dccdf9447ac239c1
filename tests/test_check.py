import json
import os
import re
import runpy
import subprocess

import pytest
from conftest import PROGRAM, ROOT
from mpi_jobs import OPEN_MPI, Job

CORPUS = sorted((ROOT.parent / "shared/conformance/corpus").glob("*.xml"))
TIME, LIBRARY, FOLDER = "0 60 99999999", "<library>river</library>", "<workingDir>river<"
COUPLER = '<coupler name="controller_to_river">'
LOGGER = "<logger><outputFile>log.nc</outputFile></logger>\n    <item>"


def problems(model, *flags, **env):
    outcome = model.inspect("check", "--format", "json", *flags, **env)
    verdict = json.loads(outcome.output)
    assert verdict["ok"] == (outcome.status == 0) == (verdict["errors"] == 0)
    return verdict["problems"]


# What is replaced, by what, and then the line and the words of the first error.
MISTAKES = {
    "windows folder": (FOLDER, r"<workingDir>D:\work\model\river<", 19, 'path on Windows. Write the relative path "river"'),
    "lost windows folder": (FOLDER, r"<workingDir>D:\work\sea<", 19, "path on Windows. Write a path relative"),
    "folder in other case": (FOLDER, "<workingDir>River<", 19, 'Did you mean "river"? On Linux, case matters'),
    "input file": ("reach.txt", "raech.txt", 20, 'Did you mean "reach.txt"?'),
    "library": (LIBRARY, "<library>sea</library>", 18, "no libsea.so"),
    "exports": (LIBRARY, "<library>libm.so.6</library>", 18, "does not export initialize"),
    "no control": ("control>", "kontrol>", 2, "2 components and no <control>. Add one"),
    "template word": (TIME, "0 $(STEP) 9999", 8, '"$(STEP)" is a word. If it is left from a template, fill in'),
    "template alone": (TIME, "RTC_TIMES", 8, "nor a file (looked for"),
    "two numbers": (TIME, "0 60", 8, '"0 60" is not three numbers. Write "first step last"'),
    "decimal comma": (TIME, "0 0,5 99", 8, "has a comma. Use a decimal point"),
    "conflict": (LIBRARY, f"\n<<<<<<< HEAD\n{LIBRARY}\n=======\n{LIBRARY}\n>>>>>>> b\n", 19, "merge-conflict marker. Keep one"),
    "two libraries": (LIBRARY, f"{LIBRARY}\n<library>sea</library>", 19, '"river" on line 18. Keep one'),
    "two times": ("</time>", "</time>\n<time>0 30 99</time>", 9, f'"{TIME}" on line 8. Keep one'),
    "two components": ("</dimrConfig>", f'<component name="river">{LIBRARY}</component></dimrConfig>', 37, "on line 17. Rename"),
    "two couplers": (COUPLER, COUPLER.replace("controller_to_river", "river_to_controller"), 11, "Did you mean"),
    "count": (LIBRARY, f"{LIBRARY}<process>4</process>", 18, "is no count: for 4 of them write 0:3"),
    "no communicator": (LIBRARY, f"{LIBRARY}<process>0 1</process>", 18, "names no <mpiCommunicator>"),
    "serial rr": (LIBRARY, f"{LIBRARY}<kernel>rr_dll</kernel><process>0 1</process>", 18, "only runs serially"),
    "serial fbc": ("_controller</library>", "_controller</library><kernel>fbc</kernel><process>0:3</process>", 23, "List one rank"),
    "two loggers": ("<item>", LOGGER, 36, "the one on line 30 both write"),
    "logger folder": ("</item>", "</item><logger><workingDir>out</workingDir><outputFile>a</outputFile></logger>", 30, "no folder"),
}  # fmt: skip


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_gets_its_line_cause_and_cure(river, mistake):
    old, new, line, words = MISTAKES[mistake]
    error = next(found for found in problems(river.edit(old, new)) if found["severity"] == "error")
    assert (error["file"], error["line"]) == ("dimr_config.xml", line) and words in error["message"], error


def test_a_sound_model_passes_and_no_kernel_starts(model):
    outcome = model.pair("plain", "fbc", out=[("a", "b")]).log().execute([PROGRAM, "check", "dimr_config.xml"])
    assert (outcome.status, outcome.output) == (0, "dimr_config.xml would start: 0 errors, 0 warnings\n")
    assert not (model.folder / "out.nc").exists()


def test_all_problems_come_at_once_with_excerpts(river):
    for mistake in ("template word", "library", "folder in other case", "two couplers"):
        river.edit(*MISTAKES[mistake][:2])
    outcome = river.edit("tuning.txt", "gone.txt").inspect("check")
    assert outcome.status == 1 and outcome.output.endswith(": 6 errors, 0 warnings\n"), outcome.output
    assert re.findall(r"--> dimr_config.xml:(\d+):", outcome.output) == ["8", "11", "18", "19", "25", "32"]
    assert "18 |     <library>sea</library>\n   |     ^^^^^^^^^^^^^^^^^^^^^^\n" in outcome.output
    both = r'32 \| +<coupler name="river_to_controller">.*27 \| +<coupler name="river_to_controller">.*= help: Rename'
    assert re.search(both, outcome.output, re.DOTALL)


def test_a_time_file_is_shown_in_its_own_words(river):
    (river.folder / "t.tim").write_text("0\n60\n  1,5 \x1b[2J\n")
    output = river.edit(TIME, "t.tim").inspect("check").output
    assert "t.tim:3:3" in output and "3 |   1,5  [2J\n  |   ^^^\n" in output


def test_what_is_never_started_gets_a_warning(river):
    river.edit('<coupler name="controller_to_river"/>', "").edit('<coupler name="river_to_controller"/>', "")
    found = problems(river.edit('<start name="controller"/>', ""))
    assert [(p["severity"], p["line"]) for p in found] == [("warning", 22), ("warning", 27), ("warning", 32)]
    assert all("defined but never started" in p["message"] for p in found) and "never started" in river.run().output


def test_ranks(river):
    river.edit(LIBRARY, f"{LIBRARY}<process>0:3</process><mpiCommunicator>communicator</mpiCommunicator>")
    assert problems(river) == problems(river, "--ranks", "4") == []
    (idle,) = problems(river, "--ranks", "6")
    assert idle["severity"] == "warning" and "no component runs on ranks 4 5" in idle["message"]
    assert "asks for rank 3, and this job has ranks 0:2" in problems(river, "--ranks", "3")[0]["message"]
    assert "mpirun -n 4" in problems(river, "--deep")[0]["message"]
    river.edit("<process>", "<kernel>fm</kernel><process>").edit(">1.3<", ">2.0<")
    assert "reach_0000.txt" in problems(river)[0]["message"]
    for part in range(4):
        (river.folder / f"river/reach_{part:04}.txt").touch()
    (river.folder / "river/reach.txt").unlink()
    assert problems(river) == []


def test_a_later_block_may_get_its_input_from_an_earlier_one(model):
    model.write('<start name="plain"/><start name="other"/>', ["plain", "other"])
    (found,) = problems(model.edit("other</library>", "other</library><inputFile>made.txt</inputFile>"))
    assert found["severity"] == "warning" and "unless an earlier block" in found["message"]


def test_deep_looks_up_every_item(river):
    river.edit("weir/upstream_level", "weir/upstream_levl").edit("weir/crest_level", "nothing")
    assert problems(river) == []
    source, target = (found["message"] for found in problems(river, "--deep"))
    assert source.endswith('Did you mean "weir/upstream_level"?') and 'has no target "nothing"' in target


def test_deep_goes_by_the_list_of_a_kernel_that_cannot_be_asked(model):
    model.pair("plain", "fbc", out=[("a", "level")])
    assert problems(model, "--deep", LISTED="level") == []
    (found,) = problems(model, "--deep", LISTED="levels")
    assert found["severity"] == "error" and found["message"].endswith('Did you mean "levels"?')


def test_deep_takes_no_step_keeps_old_logs_and_doubts_what_it_cannot_look_up(model):
    (model.pair("plain", "fbc", out=[("a", "b")], back=[("absent", "c")]).log().folder / "out.nc").write_text("old")
    (found,) = problems(model, "--deep")
    assert found["severity"] == "warning" and 'gives no value yet for "absent"' in found["message"]
    calls = (model.folder / "errors.txt").read_text()
    assert "update" not in calls and calls.count("finalize") == 2 and (model.folder / "out.nc").read_text() == "old"


@pytest.mark.parametrize("fault, words", [("status", "status 7"), ("exit", "ended the process"), ("signal", "SIGSEGV")])
def test_deep_reports_a_kernel_that_does_not_start(model, built, fault, words):
    Job(model, OPEN_MPI, built).pair("0", "0")
    (found,) = problems(model, "--deep", FAULT=f"cf_dll initialize 0 {fault}")
    assert 'component "cf_dll": initialize' in found["message"] and words in found["message"]


def test_deep_runs_on_the_ranks_of_a_job(job):
    job.pair("0 1", "2").edit(">in2<", ">nothing<")
    outcome = job.run(3, "check", "--deep")
    assert outcome.status == 1 and outcome.output.count("error: ") == outcome.output.count('no target "nothing"') == 2
    assert outcome.calls[2] == ["cf_dll initialize", "cf_dll finalize"]
    assert job.edit(">nothing<", ">in2<").run(3, "check", "--deep").status == 0


def test_a_flood_of_errors_is_cut_short(model):
    model.pair("plain", "other", out=[("", "b")] * 5000)
    verdict = json.loads(model.inspect("check", "--format", "json").output)
    assert (verdict["errors"], verdict["complete"]) == (200, False)


def test_a_configuration_may_be_named_like_a_command(model):
    (model.lone("plain").folder / "dimr_config.xml").rename(model.folder / "check")
    assert "plain update 120" in model.execute([PROGRAM, "check"]).calls
    assert "would start" in model.execute([PROGRAM, "check", "check"]).output


@pytest.mark.skipif(not CORPUS, reason="the public configurations are in ../shared, which is absent")
def test_every_public_configuration_passes_and_fits_the_schema(tmp_path):
    conformance = runpy.run_path(str(ROOT / "tests/conformance/run"))
    probe = conformance["compile_probe"](tmp_path, False)
    for path in CORPUS:
        case = conformance["Case"].read(path)
        (tmp_path / path.stem).mkdir()
        env = conformance["lay_out"](case, tmp_path / path.stem, probe)
        for component in case.root.iter("component"):
            parts = [(component.findtext(tag) or "").strip().replace("\\", "/") for tag in ("workingDir", "inputFile")]
            file = tmp_path.joinpath(env["PROBE_ROOT"], *parts)
            file.parent.mkdir(parents=True, exist_ok=True)
            file.touch()
        ending, output = conformance["execute"]([PROGRAM, "check", "dimr_config.xml"], env)
        assert ending == "succeeds", output
        if "is ignored" not in output and b'xmlns="' in path.read_bytes():
            assert validate(path.read_bytes().replace(b'nl/dimrConfig"', b'nl/dimr"')).returncode == 0, path


def validate(document):
    command = ["xmllint", "--noout", "--nonet", "--schema", ROOT / "schema/dimr_config.xsd", "-"]
    return subprocess.run(command, input=document, check=False)


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*/*.xml")), ids=lambda path: path.name)
def test_the_schema_takes_the_examples_and_not_their_slips(example):
    text = example.read_text()
    assert validate(text.encode()).returncode == 0
    for old, new in [
        ("inputFile", "inputfile"),
        ('<start name="', '<start name="no '),
        ("targetName>", "sourceName>"),
    ]:
        assert (validate(text.replace(old, new).encode()).returncode != 0) == (old in text)


def test_completions_and_the_manual_page(model):
    script = model.execute([PROGRAM, "completions", "bash"]).output
    ask = 'COMP_WORDS=(dimr-run check --de); COMP_CWORD=2; $(complete -p dimr-run | grep -o "_dimr[^ ]*") dimr-run --de check'
    assert model.execute(["bash"], stdin=f"{script}\n{ask}; echo $COMPREPLY").output == "--deep\n"
    page = model.execute(["groff", "-ww", "-man", "-Tascii", "-P-cbou"], stdin=model.execute([PROGRAM, "man"]).output)
    assert "warning:" not in page.output and all(
        word in page.output for word in ("--report", "dimr-run plan", "--deep")
    )


@pytest.mark.parametrize(
    "content, words",
    [
        (lambda: "<a>" * 1_000_000, "32 levels of nesting"),
        (lambda: "<dimrConfig>" + "<item><sourceName/><targetName/></item>" * 1_340_000, "4000000 elements"),
        (lambda: "<a " + " ".join(f'a{k}=""' for k in range(500_000)) + "/>", "64 attributes"),
        (lambda: "<dimrConfig>" + "<component/>" * 100_000 + "</dimrConfig>", "10000 components"),
        (lambda: f'<dimrConfig><component name="{"n" * 9_000_000}"/></dimrConfig>', "1023 bytes"),
        (lambda: '<dimrConfig><component name="a"><library>a</library><process>0:9999999999</process></component></dimrConfig>', "1048576 ranks"),
        (lambda: f'<dimrConfig><component name="{"${BIG}" * 9000}"/></dimrConfig>', "variables add more than"),
        (lambda: '<!DOCTYPE d [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><dimrConfig>&b;</dimrConfig>', "unknown entity"),
        (lambda: None, "128 MiB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)  # fmt: skip
@pytest.mark.parametrize("command", ["check", ""])
def test_input_past_a_limit_is_refused_under_a_memory_cap(model, content, words, command):
    path = model.folder / "dimr_config.xml"
    path.write_text(text := content() or "")
    os.truncate(path, len(text) or 1 << 33)
    script = f"ulimit -d 200000; ulimit -t 10; exec {PROGRAM} {command} dimr_config.xml"
    outcome = model.execute(["sh", "-c", script], BIG="x" * 100_000)
    assert outcome.status == 1 and words in outcome.output and len(outcome.output) < 5000, outcome.output[:2000]
