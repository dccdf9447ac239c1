"""The tarball and the wheel of `make dist` and `make wheel`."""

import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from conftest import ROOT
from unit_hosts import convert, host_of

DIST = ROOT / "target/dist"
NEWEST = {"GLIBC": (2, 28), "GLIBCXX": (3, 4, 24), "CXXABI": (1, 3, 11), "GCC": (7, 0, 0)}
SYSTEM_LIBRARIES = {"libc", "libm", "libdl", "libpthread", "librt", "libutil", "ld-linux-x86-64"}
CXX_RUNTIME = {"libstdc++", "libgcc_s"}


@dataclass
class Package:
    root: Path
    program: Path
    library: Path


def output_of(*command):
    return subprocess.check_output(command, text=True)


def system_file(name):
    return output_of("cc", f"-print-file-name={name}").strip()


def newest(pattern):
    return max(DIST.glob(pattern), key=lambda file: file.stat().st_mtime)


@pytest.fixture(scope="module")
def wheel():
    subprocess.run(["make", "dist", "wheel", "DIMR_BUILD="], cwd=ROOT, check=True)
    return newest("*linux*.whl")


@pytest.fixture(scope="module", params=["tarball", "wheel"])
def unpacked(request, wheel, tmp_path_factory):
    root = tmp_path_factory.mktemp("a package")
    if request.param == "tarball":
        subprocess.run(["tar", "-xf", newest("*-linux-*.tar.gz"), "--strip-components=1"], cwd=root, check=True)
    else:
        subprocess.run([sys.executable, "-m", "venv", "--without-pip", root], check=True)
        pip = [sys.executable, "-m", "pip", "--python", root / "bin/python"]
        subprocess.run([*pip, "install", "-q", "--no-deps", wheel], check=True)
    return Package(root, root / "bin/dimr-run", next(root.glob("lib/**/libdimr.so")))


@pytest.fixture(scope="module")
def bare():
    """The start of a command for which the system has no UDUNITS, no database and no Expat."""
    hidden = [f"mount --bind /dev/null {system_file(name)}" for name in ("libudunits2.so.0", "libexpat.so.1")]
    script = " && ".join([*hidden, "mount -t tmpfs none /usr/share/xml/udunits", 'exec "$@"'])
    return ["unshare", "--map-root-user", "--mount", "sh", "-c", script, "-"]


@pytest.fixture(scope="module")
def c_host(tmp_path_factory):
    """A host that needs no Expat, as Python may. It takes the library, and then the configuration."""
    program = tmp_path_factory.mktemp("host") / "host"
    source = ROOT / "tests/slow/loading_host.c"
    subprocess.run(["cc", "-Wall", "-Wextra", "-Werror", source, "-o", program, "-ldl"], check=True)
    return program


def test_auditwheel_agrees_with_the_tag(wheel):
    assert wheel.name.endswith("-py3-none-manylinux_2_28_x86_64.whl")
    report = " ".join(output_of(ROOT / "target/packaging-venv/bin/auditwheel", "show", wheel).split())
    assert int(re.search(r'following platform tag: "manylinux_2_(\d+)_x86_64"', report)[1]) <= 28, report


def test_no_binary_needs_a_newer_system(unpacked):
    binaries = [unpacked.program, *unpacked.root.glob("lib*/**/*.so")]
    assert len(binaries) >= 4
    for binary in binaries:
        versions = re.findall(r"Name: ([A-Z]+)_(\S+)", output_of("readelf", "-V", binary))
        assert versions
        for family, number in versions:
            assert tuple(map(int, number.split("."))) <= NEWEST[family], (binary, family, number)


def test_the_cxx_runtime_and_the_mathematics_are_the_systems(unpacked):
    for binary in unpacked.program, unpacked.library:
        needed = set(re.findall(r"Shared library: \[(.*?)\.so", output_of("readelf", "-d", binary)))
        assert needed - SYSTEM_LIBRARIES == CXX_RUNTIME
        imported = set(re.findall(r" U (\w+)", output_of("nm", "-D", binary)))
        assert imported >= {"_Unwind_RaiseException", "__gxx_personality_v0", "memcpy", "hypot"}


def test_the_licences_are_beside_each_carried_library(unpacked):
    folders = [library.parent for library in unpacked.root.glob("lib*/**/libudunits2*")]
    assert folders
    for folder in folders:
        assert "University Corporation for Atmospheric Research" in (folder / "LICENSE-UDUNITS").read_text()
        assert "Expat maintainers" in (folder / "LICENSE-EXPAT").read_text()


def test_the_river_gives_the_same_levels(model, unpacked):
    model.run_a_new_river(unpacked.program)


def test_a_kernels_exception_is_caught(model, unpacked, c_host):
    model.pair("dsle", "fbc", [("throws", "z")])
    for command in [unpacked.program], [c_host, unpacked.library]:
        outcome = model.execute([*command, "dimr_config.xml"])
        assert outcome.status == 1 and "threw: no such series" in outcome.output, outcome.output
    outcome = model.lone("plain").execute([unpacked.program, "dimr_config.xml"], MISCHIEF="plain:oddity")
    assert outcome.status == 1 and "Oddity" in outcome.output


def test_a_bmi_cxx_model_runs_and_units_are_converted_on_a_bare_machine(basin, unpacked, bare, c_host):
    for command in [unpacked.program], [c_host, unpacked.library]:
        assert convert(basin, [*bare, *command], "ft", "m", "cxx_new") == pytest.approx(0.3048, rel=1e-13)


def test_the_library_alone_uses_the_systems_udunits(basin, unpacked, bare, c_host):
    alone = [c_host, shutil.copy(unpacked.library, basin.model.folder)]
    assert convert(basin, alone, "ft", "m") == pytest.approx(0.3048, rel=1e-13)
    with pytest.raises(AssertionError, match="libudunits2.so.0 cannot be loaded"):
        convert(basin, [*bare, *alone], "ft", "m")


def test_the_carried_libraries_share_no_symbol_with_the_hosts(basin, unpacked):
    before = 'ctypes.CDLL("libudunits2.so.0", ctypes.RTLD_GLOBAL); import pyexpat'
    log = basin.model.folder / "bindings"
    host = host_of(unpacked.library.parent, before)
    assert convert(basin, host, "ft", "m", LD_DEBUG="bindings", LD_DEBUG_OUTPUT=str(log)) == pytest.approx(0.3048)
    bindings = "".join(file.read_text() for file in log.parent.glob("bindings.*"))
    providers = set(re.findall(r"binding file .*-dimr\.so \[0\] to .*/(.*?)\.so.* \[0\]", bindings))
    assert providers - SYSTEM_LIBRARIES - CXX_RUNTIME == {"libudunits2-dimr", "libexpat-dimr"}


def test_the_carried_udunits_reads_units_as_the_systems_does(wheel):
    """Its version is not that of the system, which the tests of units otherwise use."""
    carried = f"DIMR_UDUNITS={ROOT}/target/portable/udunits/libudunits2-dimr.so"
    subprocess.run(["env", carried, sys.executable, "-m", "pytest", "-q", "tests/test_units.py"], cwd=ROOT, check=True)
