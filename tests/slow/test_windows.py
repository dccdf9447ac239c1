"""What packaging/windows has built, under Wine."""

import json
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from conftest import PROGRAM, ROOT
from grids import Weights, random_sphere, write_axes, write_mesh

BUILT = ROOT / "target/windows/dimr"
EXE, DLL = BUILT / "dimr-run.exe", BUILT / "dimr_dll.dll"
HERE = Path(__file__).parent
MINGW = "x86_64-w64-mingw32-"
UNICODE = "Река 河 🌊"
IN_UPDATE = 'component "a": update at model time 0'


def compile_with(compiler, *arguments):
    flags = ["-Wall", "-Wextra", "-Werror", "-static", f"-I{BUILT}"]
    subprocess.run([MINGW + compiler, *flags, *arguments], check=True)


@pytest.fixture(scope="module")
def tools(tmp_path_factory):
    folder = tmp_path_factory.mktemp("windows")
    compile_with("gcc", "-municode", HERE / "windows_host.c", "-o", folder / "host.exe")
    kernel, helper = ["-shared", HERE / "windows_kernel.cpp"], folder / "bin/helper.dll"
    helper.parent.mkdir()
    compile_with("g++", *kernel, "-DHELPER", "-o", helper)
    compile_with("g++", *kernel, helper, "-o", folder / "bin/kernel.dll")
    shutil.copytree(ROOT / "examples/river", folder / "river")
    make = ["make", "-s", "OS=Windows_NT", f"CC={MINGW}gcc", f"CXX={MINGW}g++"]
    subprocess.run(make, cwd=folder / "river", check=True)
    return folder


@pytest.fixture(scope="module", autouse=True)
def wine_prefix(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wine")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WINEPREFIX", str(folder))
        patch.setenv("WINEDEBUG", "-all")
        # No offer to download .NET or a browser, no menu entries, and no debugger to wait for after a crash.
        patch.setenv("WINEDLLOVERRIDES", "mscoree,mshtml,winemenubuilder.exe,winedbg.exe=")
        patch.setenv("LC_ALL", "C.UTF-8")
        patch.delenv("DISPLAY", raising=False)
        # A server that the first test started would keep that test's pipe open.
        subprocess.run(["wineserver", "-p"], check=True)
        try:
            subprocess.run(["wine", "wineboot", "--init"], check=True, timeout=300)
            stand_in = folder / "drive_c/windows/system32/bcryptprimitives.dll"
            if not stand_in.exists():
                compile_with("gcc", "-shared", HERE / "process_prng.c", "-o", stand_in)
            yield
        finally:
            subprocess.run(["wineserver", "-k"], check=False)
            subprocess.run(["wineserver", "-w"], check=False)
    shutil.rmtree(folder)  # 700 MB


def on_windows(path):
    return "Z:" + str(path).replace("/", "\\")


def wine(model, *command, **env):
    return model.execute(["wine", *command], **env)


@pytest.fixture(params=["program", "host"])
def run(request, model, tools):
    command = [EXE] if request.param == "program" else [tools / "host.exe", on_windows(DLL)]
    return lambda config="dimr_config.xml", **env: wine(model, *command, config, **env)


@pytest.fixture
def river(model, tools):
    """With the kernels for both systems."""
    shutil.copytree(tools / "river", model.folder, dirs_exist_ok=True)
    return model


@pytest.fixture
def lone(model, tools):
    """One kernel, in a folder that it shares with its dependency alone."""
    shutil.copytree(tools / "bin", model.folder / "bin")
    component = r'<component name="a"><library>bin\kernel</library></component>'
    text = f'<dimrConfig><control><start name="a"/></control>{component}</dimrConfig>'
    (model.folder / "dimr_config.xml").write_text(text)
    return model


def add_follower(lone):
    group = '<startGroup><time>0 60 999</time><start name="b"/></startGroup>'
    lone.edit('<start name="a"/>', f'<parallel>{group}<start name="a"/></parallel>')
    lone.edit("</control>", '</control><component name="b"><library>bin/kernel.dll</library></component>')


def take_levels(folder):
    path = folder / "river/levels.csv"
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    path.unlink()
    assert table.shape == (1440, 5)
    return table[:, 3]


def assert_as_on_linux(river, outcome, folder=""):
    assert outcome.status == 0, outcome.output
    levels = take_levels(river.folder / folder)
    assert river.execute([PROGRAM, Path(folder, "dimr_config.xml")]).status == 0
    # The kernels' pow and cos come from another C library.
    assert levels == pytest.approx(take_levels(river.folder / folder), rel=0, abs=1e-12)


def headers(file):
    return subprocess.check_output([MINGW + "objdump", "-p", file], text=True)


def test_the_dll_exports_the_header():
    declared = re.findall(r"^\w[\w *]*?(\w+)\(", (BUILT / "dimr.h").read_text(), re.MULTILINE)
    exported = re.findall(r"^\t\[ *\d+\] (\w+)$", headers(DLL), re.MULTILINE)
    assert "initialize" in declared and sorted(exported) == sorted(declared)


@pytest.mark.parametrize("file", [EXE, DLL], ids=lambda file: file.name)
def test_only_dlls_of_windows_are_needed(file):
    needed = set(re.findall(r"DLL Name: (?!api-ms-win-)(\S+)\.dll", headers(file), re.IGNORECASE))
    own = {"kernel32", "ntdll", "msvcrt", "advapi32", "bcryptprimitives", "userenv", "ws2_32"}
    assert needed and {name.lower() for name in needed} <= own


def test_the_river_has_the_levels_of_linux(river, run):
    assert_as_on_linux(river, run())


def test_a_host_links_with_the_import_library(river):
    source = river.folder / "host.c"
    source.write_text(
        '#include <dimr.h>\nint main(void) { return initialize("dimr_config.xml") || update(86400) || finalize(); }'
    )
    compile_with("gcc", source, BUILT / "dimr_dll.lib", "-o", river.folder / "host.exe")
    assert_as_on_linux(river, wine(river, "host.exe", WINEPATH=on_windows(BUILT)))


def test_the_dll_works_under_its_older_name(river, tools):
    shutil.copy(DLL, river.folder / "dimr.dll")
    assert_as_on_linux(river, wine(river, tools / "host.exe", "dimr.dll", "dimr_config.xml"))


def test_folders_may_have_any_name(model, tools, run):
    shutil.copytree(tools / "river", model.folder / UNICODE)
    assert_as_on_linux(model, run(on_windows(model.folder / UNICODE / "dimr_config.xml")), UNICODE)


def test_a_host_may_pass_a_path_in_the_code_page(river, tools):
    shutil.copy(river.folder / "dimr_config.xml", river.folder / "rivière.xml")
    assert_as_on_linux(river, wine(river, tools / "host.exe", on_windows(DLL), "rivière.xml", LEGACY_HOST="1"))


@pytest.mark.parametrize("name", ["é.txt", f"{UNICODE}.txt"], ids=["in the code page", "outside it"])
def test_a_kernel_can_open_an_input_of_any_name(lone, name):
    (lone.folder / name).write_text("the input")
    lone.edit("</library>", f"</library><inputFile>{name}</inputFile>")
    assert "read the input" in wine(lone, EXE, "dimr_config.xml", READ_INPUT="1").calls


def test_a_dependency_is_found_beside_its_kernel(lone, run):
    (lone.folder / "bin").rename(lone.folder / UNICODE)
    lone.edit("bin", UNICODE)
    outcome = run()
    assert (outcome.status, outcome.calls) == (0, ["update 1", "finalize"]), outcome.output
    (lone.folder / UNICODE / "helper.dll").unlink()
    outcome = run()
    assert outcome.status != 0 and "kernel.dll was found, but a dependency is missing" in outcome.output


def test_a_kernel_is_found_on_the_path(lone, run):
    lone.edit(r"bin\kernel", "libkernel.so")
    outcome = run()
    assert outcome.status != 0 and "no libkernel.dll or kernel.dll in PATH" in outcome.output
    assert on_windows(lone.folder) in outcome.output and "Add its folder to PATH" in outcome.output
    assert run(WINEPATH=on_windows(lone.folder / "bin")).status == 0


def test_a_kernel_that_is_used_twice_has_its_own_state(lone, run):
    add_follower(lone)
    outcome = run()
    assert outcome.status == 0 and outcome.calls.count("update 1") == 2, outcome.output
    assert not list(Path(os.environ["WINEPREFIX"], "drive_c").rglob(".dimr-*")) + list(lone.folder.glob(".dimr-*"))


@pytest.mark.parametrize(
    "mischief, message",
    [
        ("fail", "returned status 3"),
        ("throw", "threw: the dike broke"),
        ("throw a number", "threw: an exception of type int"),
        ("exit", "ended the process"),
        ("exit in a thread", "ended the process"),
        ("ExitProcess", "ended the process"),
        ("abort", "ended the process"),
    ],
)
def test_a_kernel_that_fails_is_named(lone, run, mischief, message):
    outcome = run(MISCHIEF=mischief)
    assert outcome.status != 0 and re.search(f"{IN_UPDATE}.* {message}", outcome.output), outcome.output
    assert "update 1" in outcome.calls


@pytest.mark.parametrize(
    "mischief, result, message",
    [
        ("exit", "exited", "ended the process"),
        ("crash", "crashed", "an access violation (0xC0000005)"),
        ("throw as MSVC", "crashed", "a C++ exception of Microsoft's runtime"),
    ],
)
def test_the_summary_is_written_when_a_kernel_ends_the_program(lone, mischief, result, message):
    outcome = wine(lone, EXE, "--summary", "summary.json", "dimr_config.xml", MISCHIEF=mischief)
    summary = json.loads((lone.folder / "summary.json").read_text())
    assert outcome.status != 0 and summary["outcome"] == result, outcome.output
    assert all(IN_UPDATE in text and message in text for text in (outcome.output, summary["error"]))


@pytest.mark.parametrize("mischief", ["overflow", "ExitThread"])
def test_the_program_ends_with_its_main_thread(lone, mischief):
    outcome = wine(lone, EXE, "--summary", "summary.json", "dimr_config.xml", MISCHIEF=mischief)
    assert outcome.status != 0 and "dimr-run: error: " in outcome.output
    assert json.loads((lone.folder / "summary.json").read_text())["outcome"] == "crashed"


def test_a_crash_ends_a_host(lone, tools):
    assert wine(lone, tools / "host.exe", on_windows(DLL), "dimr_config.xml", MISCHIEF="crash").status not in (0, 2, 10)


@pytest.mark.parametrize("is_parallel", [True, False])
def test_ctrl_c(lone, is_parallel):
    if is_parallel:
        add_follower(lone)
    command, env = ["wine", EXE, "dimr_config.xml"], os.environ | {"MISCHIEF": "linger"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, cwd=lone.folder, env=env, **pipes) as process:
        assert "@update 1\n" in process.stdout
        process.send_signal(signal.SIGINT)
        output = process.communicate(timeout=60)[0]
    assert process.returncode != 0 and ("stopped by Ctrl-C" if is_parallel else "ended by Ctrl-C") in output
    assert ("@finalize" in output) == is_parallel


@pytest.mark.parametrize("netcdf4", [False, True])
def test_the_outputs_are_written(river, netcdf4):
    river.edit('<coupler name="river_to_controller">', '<coupler name="out">').edit("river_to_controller", "out")
    river.log(file=f"{UNICODE}.nc", netcdf4=netcdf4)

    def take_log():
        with netCDF4.Dataset((river.folder / f"{UNICODE}.nc").replace(river.folder / "log.nc")) as log:
            return {name: np.array(values[:]) for name, values in log.variables.items() if values.dtype == float}

    assert river.run("--summary", "summary.json", "--report", "report.html").status == 0
    expected_log, expected = take_log(), json.loads((river.folder / "summary.json").read_text())
    for name in "summary.json", "report.html":
        (river.folder / name).write_text("to be replaced")
    flags = ["--summary", "summary.json", "--report", "report.html", "-l", "run.log", "-v"]
    outcome = wine(river, EXE, *flags, "dimr_config.xml")
    assert outcome.status == 0, outcome.output
    log, summary = take_log(), json.loads((river.folder / "summary.json").read_text())
    assert len(log) > 1 and log.keys() == expected_log.keys()
    for name, values in log.items():
        assert values == pytest.approx(expected_log[name], rel=0, abs=1e-12)
    assert all(summary[key] == expected[key] for key in ("outcome", "blocks", "couplers"))
    assert "weir/upstream_level" in (river.folder / "report.html").read_text()
    assert "Dimr [" in (river.folder / "run.log").read_text()


def test_check_keeps_what_a_kernel_prints_out_of_its_answer(lone):
    command = ["wine", EXE, "check", "--deep", "--format", "json", "dimr_config.xml"]
    checked = subprocess.run(command, cwd=lone.folder, capture_output=True, text=True, timeout=120, check=True)
    assert json.loads(checked.stdout) and "@finalize" in checked.stderr


@pytest.mark.parametrize("method", ["conserve", "bilinear"])
def test_weights_are_those_of_linux(model, method):
    mesh = random_sphere(np.random.default_rng(1), 200)
    write_mesh(model.folder / "a.nc", *mesh, "degrees", file_format="NETCDF4")
    write_axes(model.folder / "b.nc", np.arange(15, 360, 30), np.arange(-75, 90, 30))
    flags = ["weights", "-s", "a.nc", "-d", "b.nc", "-m", method, "-i", "-w"]
    outcome = wine(model, EXE, *flags, "windows.nc")
    assert outcome.status == 0 == model.execute([PROGRAM, *flags, "linux.nc"]).status, outcome.output
    windows, linux = (Weights(model.folder / name).matrix for name in ("windows.nc", "linux.nc"))
    assert linux.nnz > 72 and abs(windows - linux).max() < 1e-12
