"""What packaging/windows has built, under Wine."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from bmi_models import MODELS, WET, exact, item, setting
from conftest import PROGRAM, ROOT
from grids import Weights, random_sphere, write_axes, write_mesh
from pmi_launcher import launch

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


SHIM = ["-include", HERE / "gridded_tank.h", "-DMODEL_TYPE=GriddedTank", ROOT / "shims/bmi_cxx.cpp"]
OLD_STRING = "-D_GLIBCXX_USE_CXX11_ABI=0"
# By name: the interface, and the command that builds the model.
TANKS = {
    "c": ("bmi-c", ["gcc", MODELS / "tank.c"]),
    "cxx_new": ("bmi-cxx", ["g++", "-s", MODELS / "tank.cpp"]),
    "cxx_old": ("bmi-cxx", ["g++", "-s", "-DOLD_LAYOUT", MODELS / "tank.cpp"]),
    "cxx_hidden": ("bmi-cxx", ["g++", "-Wl,--exclude-all-symbols", MODELS / "tank.cpp", HERE / "tank.def"]),
    "cxx_old_string": ("bmi-cxx", ["g++", OLD_STRING, MODELS / "tank.cpp"]),
    "cxx_ucrt": ("bmi-cxx", ["g++", MODELS / "tank.cpp", "-lucrt"]),
    "shim": ("bmi-c", ["g++", OLD_STRING, "-DOLD_LAYOUT", *SHIM]),
}


@pytest.fixture
def drain(basin, tools):
    """Writes a configuration in which the model `a`, of some kind, drains into one in C."""

    def built(kind):
        library = tools / f"tank_{kind}.dll"
        if not library.exists():
            compile_with(*TANKS[kind][1], "-shared", "-o", library)
        return on_windows(library)

    def drain(kind="c", habits="basin", more="", **units):
        basin.add("a", f"<inputFile>{habits}</inputFile>{WET}{more}", TANKS[kind][0], built(kind))
        basin.add("sea", "<inputFile>basin</inputFile>", "bmi-c", built("c"))
        return basin.couple("a", "sea", item("runoff", "rain", sourceUnits="mm/h", **units)).write("sea", "a+ a_sea")

    return drain


@pytest.mark.parametrize("kind", ["c", "cxx_new", "cxx_old", "cxx_hidden", "shim"])
def test_a_bmi_model_gives_the_exact_solution(drain, run, kind):
    basin = drain(kind, more=setting("layout", "new") * (kind == "cxx_hidden"))
    outcome = run()
    assert outcome.status == 0 and outcome.calls.count("finalized") == (kind != "c"), outcome.output
    assert basin.logged("a_sea")[0] == pytest.approx(exact(range(1, 6)), rel=1e-14)


@pytest.mark.parametrize(
    "kind, habits, words",
    [
        ("cxx_new", "throws", "threw: no such basin"),
        ("shim", "throws", "Initialize threw: no such basin"),
        ("cxx_hidden", "basin", 'key="layout"'),
        ("cxx_old_string", "basin", "std::string of GCC 4.*shims/bmi_cxx.cpp"),
        ("cxx_ucrt", "basin", "another C library.*shims/bmi_cxx.cpp"),
    ],
)
def test_a_cxx_model_that_cannot_run_is_an_error(drain, kind, habits, words):
    outcome = wine(drain(kind, habits).model, EXE, "dimr_config.xml")
    assert outcome.status == 1 and re.search(words, outcome.output), outcome.output


def test_a_cxx_model_may_use_the_dll_of_libstdcxx(drain, model, tools):
    basin, library = drain("cxx_new"), model.folder / "shared.dll"
    subprocess.run([MINGW + "g++", "-shared", MODELS / "tank.cpp", "-o", library], check=True)
    assert "libstdc++-6.dll" in headers(library)
    for name in "libstdc++-6.dll", "libgcc_s_seh-1.dll":
        shutil.copy(
            subprocess.check_output([MINGW + "g++", f"-print-file-name={name}"], text=True).strip(), model.folder
        )
    outcome = wine(model.edit(on_windows(tools / "tank_cxx_new.dll"), "shared"), EXE, "dimr_config.xml")
    assert outcome.status == 0, outcome.output
    assert basin.logged("a_sea")[0] == pytest.approx(exact(range(1, 6)), rel=1e-14)


def test_a_second_run_replaces_the_exchange_log(drain, run):
    basin = drain()
    assert [run().status, run().status] == [0, 0]
    assert len(basin.times("a_sea")) == 5


def test_a_dll_of_microsofts_compiler_is_refused_as_a_cxx_model(basin):
    """Expat is no model, but it is a DLL at hand which that compiler has built."""
    basin.add("a", "", "bmi-cxx", on_windows(next(BUILT.glob("udunits/libexpat*")))).write("a")
    outcome = wine(basin.model, EXE, "dimr_config.xml")
    assert outcome.status == 1 and re.search("Microsoft's.*shims/bmi_cxx.cpp", outcome.output), outcome.output


def test_the_shim_passes_on_a_grid(drain):
    outcome = wine(drain("shim").model, EXE, "inspect", "dimr_config.xml")
    assert outcome.status == 0 and re.search("uniform_rectilinear.*2.*3", outcome.output), outcome.output


def assert_converts(drain, *command, **env):
    basin = drain(targetUnits="inch/day")
    outcome = wine(basin.model, *command, "dimr_config.xml", **env)
    assert outcome.status == 0, outcome.output
    assert basin.logged("a_sea")[0] == pytest.approx(exact(range(1, 6)) * 24 / 25.4, rel=1e-14)
    return outcome


def unpack(pattern, folder):
    with zipfile.ZipFile(max(ROOT.glob(f"target/dist/{pattern}"), key=os.path.getmtime)) as package:
        package.extractall(folder)
    return folder


@pytest.mark.parametrize("name", ["Program Files", UNICODE])
def test_the_zip_converts_units(drain, model, tools, name):
    folder = unpack("dimr-*-windows-x86_64.zip", model.folder / name) / "dimr"
    assert all((folder / "udunits" / licence).stat().st_size > 500 for licence in ("LICENSE-UDUNITS", "LICENSE-EXPAT"))
    assert_converts(drain, folder / EXE.name)
    assert_converts(drain, tools / "host.exe", on_windows(folder / DLL.name))


def test_the_wheel_converts_units(drain, model, tools):
    """Its files are put where pip puts them on Windows."""
    packages = unpack("dimr-*-py3-none-win_amd64.whl", model.folder / "unpacked")
    data = next(packages.glob("*.data"))
    environment = (data / "data").rename(model.folder / "environment")
    assert_converts(drain, (data / "scripts").rename(environment / "Scripts") / EXE.name)
    assert_converts(drain, tools / "host.exe", on_windows(packages / "dimr" / DLL.name))


def test_a_hosts_locale_changes_no_conversion(drain, tools):
    outcome = assert_converts(drain, tools / "host.exe", on_windows(DLL), HOST_LOCALE="Dutch")
    assert outcome.calls.count("decimal point ,") == 2


INTEL, MICROSOFT = {"I_MPI_HYDRA_UUID": "1"}, {"PMI_SMPD_KEY": "0"}


@pytest.fixture(scope="module")
def mpis(tools):
    """A folder with Intel MPI in `Library`, and what is built with it. `microsoft` has a stand-in for msmpi.dll."""
    folder, microsoft = tools / "mpi", tools / "mpi/microsoft"
    install = ["install", "-q", "--no-deps", "--only-binary", ":all:", "--platform", "win_amd64", "--target", folder]
    subprocess.run([sys.executable, "-m", "pip", *install, "impi-rt==2021.19.0", "impi-devel==2021.19.0"], check=True)
    impi, include = folder / "Library/bin/impi.dll", f"-isystem{folder}/Library/include"
    microsoft.mkdir()
    own = ["MPI_Get_library_version", "PMPI_Init"]
    forwarded = set(re.findall(r"\] (MPI_[A-Z][a-z_]+)$", headers(impi), re.MULTILINE)) - set(own)
    (microsoft / "msmpi.def").write_text("\n".join(["EXPORTS", *own, *(f"{it}=impi.{it}" for it in forwarded)]))
    compile_with("gcc", "-shared", HERE / "msmpi_stand_in.c", microsoft / "msmpi.def", "-o", microsoft / "msmpi.dll")
    sources = [tools / "river/kernels" / name for name in ("river.c", "reach.c", "partition_mpi.c")]
    for name, library in {"intel": impi, "microsoft": microsoft / "msmpi.dll"}.items():
        compile_with(
            "gcc", "-std=c11", "-O2", "-shared", include, *sources, library, "-o", folder / f"river_{name}.dll"
        )
    compile_with("gcc", "-municode", "-DWITH_MPI", include, HERE / "windows_host.c", impi, "-o", folder / "host.exe")
    return folder


def mpi_path(mpis):
    return f"{on_windows(mpis / 'Library/bin')};{on_windows(mpis / 'microsoft')}"


@pytest.fixture
def run_ranks(river, mpis):
    """Runs the partitioned river, with the kernel that links one of the MPIs."""

    def run_ranks(size, kernel, *command, **env):
        shutil.copy(mpis / f"river_{kernel}.dll", river.folder / "river_mpi.dll")
        env |= {"RIVER_RANKS": f"0:{size - 1}", "WINEPATH": mpi_path(mpis)}
        return launch(size, ["wine", *command, "partitioned.xml"], river.folder, **env)

    return run_ranks


@pytest.mark.parametrize(
    "size, kernel, launcher, is_hosted, words",
    [
        (2, "intel", INTEL, False, 'Intel.*impi.dll.*component "river" links'),
        (3, "intel", INTEL, False, "Intel"),
        (2, "intel", INTEL, True, ""),
        (2, "microsoft", MICROSOFT | {"DIMR_MPI": "msmpi"}, False, "Microsoft MPI 10.1.*msmpi.dll"),
        (2, "microsoft", MICROSOFT, False, 'Microsoft MPI 10.1.*msmpi.dll.*component "river" links'),
    ],
)
def test_the_partitioned_river_has_the_serial_levels(river, mpis, run_ranks, size, kernel, launcher, is_hosted, words):
    assert wine(river, EXE, "dimr_config.xml").status == 0
    serial = take_levels(river.folder)
    command = [mpis / "host.exe", on_windows(DLL)] if is_hosted else [EXE, "-v"]
    statuses, output = run_ranks(size, kernel, *command, **launcher)
    assert statuses == [0] * size and re.search(words, output), output
    assert take_levels(river.folder).tolist() == serial.tolist()


@pytest.mark.parametrize("kernel, launcher", [("intel", MICROSOFT), ("microsoft", INTEL)])
def test_the_launcher_of_the_other_mpi_is_refused(run_ranks, kernel, launcher):
    statuses, output = run_ranks(2, kernel, EXE, **launcher)
    assert statuses == [1, 1] and all(word in output for word in ("Intel", "Microsoft", "the mpiexec of")), output


def test_check_refuses_kernels_of_two_mpis(river, mpis):
    text = (river.folder / "partitioned.xml").read_text().replace("${RIVER_RANKS}", "0:1")
    (river.folder / "two.xml").write_text(text)
    shutil.copy(mpis / "river_intel.dll", river.folder / "river_mpi.dll")
    shutil.copy(mpis / "river_microsoft.dll", river.folder / "level_controller.dll")
    outcome = wine(river, EXE, "check", "two.xml", WINEPATH=mpi_path(mpis))
    assert outcome.status == 1 and "Two MPIs cannot be mixed" in outcome.output, outcome.output


def test_intels_mpi_is_found_where_pip_puts_it(river, mpis):
    """The kernel's impi.dll is not on PATH."""
    (mpis / "Scripts").mkdir()
    program = shutil.copy(EXE, mpis / "Scripts")
    shutil.copy(mpis / "river_intel.dll", river.folder / "river_mpi.dll")
    statuses, output = launch(2, ["wine", program, "partitioned.xml"], river.folder, RIVER_RANKS="0:1", **INTEL)
    assert statuses == [0, 0], output


def test_several_ranks_without_an_mpi_are_refused(river):
    outcome = wine(river, EXE, "dimr_config.xml", PMI_SIZE="2", PMI_RANK="0")
    assert outcome.status == 1 and all(word in outcome.output for word in ("msmpi.dll", "impi.dll", "DIMR_MPI"))


def test_isolated_kernels_give_the_levels_of_linux(river, run):
    assert_as_on_linux(river, run(DIMR_ISOLATE="1"))


@pytest.mark.parametrize("mischief", ["fail", "throw", "exit", "ExitProcess", "abort", "crash", "overflow", "linger"])
def test_the_failure_of_an_isolated_kernel_stays_its_own(lone, run, mischief):
    add_follower(lone)
    lone.edit("<control>", "<documentation><fileVersion>2.0</fileVersion></documentation><control>")
    inside = f'<isolation>process</isolation><environment name="MISCHIEF" value="{mischief}"/>'
    inside += "<timeout>1</timeout>" * (mischief == "linger")
    lone.edit(r"bin\kernel</library>", rf"bin\kernel</library>{inside}")
    outcome = run()
    assert IN_UPDATE in outcome.output, outcome.output
    assert "host got -1" in outcome.output or (outcome.status == 1 and "finalize" in outcome.calls), outcome.output
