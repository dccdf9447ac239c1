import os
import re
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest
from conftest import LIBRARY, PROGRAM, ROOT
from mpi_jobs import MPICH
from unit_hosts import convert, host_of


def test_a_tarball_runs_the_river_in_an_empty_folder(model, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tarball")
    written = subprocess.check_output([ROOT / "packaging/dist", PROGRAM.parent, folder], text=True).strip()
    assert re.fullmatch(r"dimr-[\d.]+-linux-\w+\.tar\.gz", os.path.basename(written))
    with tarfile.open(written) as tarball:
        assert {member.uid for member in tarball} == {0}
    subprocess.run(["tar", "-xf", written, "--strip-components=1"], cwd=folder, check=True)
    model.run_a_new_river(folder / "bin/dimr")


def udunits_in(folder, litres):
    """Copies the system's UDUNITS. The size of a tub, which only the copy knows, tells which one was used."""
    shutil.copytree("/usr/share/xml/udunits", folder)
    library = subprocess.check_output(["cc", "-print-file-name=libudunits2.so.0"], text=True).strip()
    tub = f"<unit><def>{litres} L</def><aliases><name><singular>tub</singular></name></aliases></unit>"
    database = folder / "udunits2.xml"
    database.write_text(database.read_text().replace("</unit-system>", f"{tub}</unit-system>"))
    return Path(shutil.copy(library, folder / "libudunits2-1a2b.so.0.1.0"))


@pytest.fixture(scope="module")
def carrying(tmp_path_factory):
    """A build with a UDUNITS beside it, as packaging/portable leaves one."""
    folder = tmp_path_factory.mktemp("carrying")
    for file in PROGRAM, LIBRARY:
        (folder / file.name).symlink_to(file)
    udunits_in(folder / "udunits", litres=7)
    return folder


def test_an_installed_tree_converts_with_the_udunits_that_it_carries(basin, carrying, tmp_path_factory):
    tree = tmp_path_factory.mktemp("tree")
    subprocess.run([ROOT / "packaging/install", carrying, tree], check=True)
    (basin.model.folder / "linked").symlink_to(tree / "bin/dimr")
    for command in [tree / "bin/dimr"], ["./linked"], host_of(os.path.relpath(tree / "lib", basin.model.folder)):
        assert convert(basin, command, "tub", "L") == pytest.approx(7)


def test_a_wheel_converts_with_the_udunits_that_it_carries(basin, carrying, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    install = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-build-isolation", "--target", folder]
    subprocess.run([*install, ROOT], env=os.environ | {"DIMR_BUILD": str(carrying)}, check=True)
    assert "manylinux" not in next(folder.glob("*.dist-info/WHEEL")).read_text()
    for command in [folder / "bin/dimr-run"], host_of(folder / "dimr"):
        assert convert(basin, command, "tub", "L") == pytest.approx(7)


def test_the_order_in_which_udunits_is_looked_for(basin):
    folder = basin.model.folder / "lib"
    folder.mkdir()
    shutil.copy(LIBRARY, folder)
    host = host_of(folder)
    assert convert(basin, host, "m3", "L") == pytest.approx(1000)
    udunits_in(folder.parent / "libexec/dimr/udunits", litres=2)
    assert convert(basin, host, "tub", "L") == pytest.approx(2)
    udunits_in(folder / "udunits", litres=3)
    assert convert(basin, host, "tub", "L") == pytest.approx(3)
    named = udunits_in(folder.parent / "named", litres=5)
    assert convert(basin, host, "tub", "L", DIMR_UDUNITS=str(named)) == pytest.approx(5)
    assert convert(basin, host, "tub", "L", UDUNITS2_XML_PATH=str(named.with_name("udunits2.xml"))) == pytest.approx(5)
    assert convert(basin, host, "tub", "L", UDUNITS2_XML_PATH="gone.xml", DIMR_UDUNITS="") == pytest.approx(3)


@pytest.mark.parametrize("damaged", ["udunits2.xml", "libudunits2-1a2b.so.0.1.0"])
def test_a_damaged_file_of_the_carried_udunits_is_named(basin, damaged):
    folder = basin.model.folder
    program = shutil.copy(PROGRAM, folder)
    udunits_in(folder / "udunits", litres=3).with_name(damaged).write_text("damaged")
    with pytest.raises(AssertionError, match=f"udunits/{damaged} cannot be"):
        convert(basin, [program], "m3", "L")


def test_destdir_holds_every_part_and_no_file_names_the_prefix(tmp_path):
    command = ["make", "-o", "build", "install", f"DESTDIR={tmp_path}", "PREFIX=/opt/river works"]
    subprocess.run(command, cwd=ROOT, check=True)
    tree = tmp_path / "opt/river works"
    files = {str(path.relative_to(tree)): path for path in tree.rglob("*") if path.is_file()}
    assert set(files) >= {
        *("bin/dimr-run", "bin/dimr", "lib/libdimr.so", "include/dimr.h", "include/dimr.f90"),
        *("lib/pkgconfig/dimr.pc", "lib/cmake/dimr/dimrConfig.cmake", "share/dimr/dimr_config.xsd"),
        *("share/man/man1/dimr-run.1", "share/bash-completion/completions/dimr-run"),
    }
    assert not [name for name, path in files.items() if b"river works" in path.read_bytes()]


@pytest.mark.parametrize(("wanted", "is_found"), [("0.1", True), ("99", False)])
def test_cmake_takes_this_version_or_a_later_one(model, prefix, wanted, is_found):
    project = f"cmake_minimum_required(VERSION 3.16)\nproject(host NONE)\nfind_package(dimr {wanted} REQUIRED)\n"
    (model.folder / "CMakeLists.txt").write_text(project)
    outcome = model.execute(["cmake", "-B", "build", f"-DCMAKE_PREFIX_PATH={prefix}"])
    assert (outcome.status == 0) == is_found, outcome.output


@pytest.mark.parametrize(("build", "features"), [(PROGRAM.parent, "none"), (MPICH.folder, "mpi")])
def test_the_version_names_the_features(model, prefix, build, features):
    version = model.execute(["pkg-config", "--modversion", "dimr"], PKG_CONFIG_PATH=f"{prefix}/lib/pkgconfig").output
    expected = f"dimr-run {version.strip()} (features: {features})\nMPI: "
    assert model.execute([build / "dimr-run", "--version"]).output.startswith(expected)


def test_new_writes_the_whole_example_even_without_a_compiler(model):
    outcome = model.execute([PROGRAM, "new", "a/b"], PATH="")
    assert outcome.status == 0 and "run make there first" in outcome.output
    example = ROOT / "examples/river"
    sources = {path.relative_to(example) for path in example.rglob("*") if path.is_file()}
    sources = {path for path in sources if path.suffix not in (".so", ".dll", ".csv", ".html", ".log")}
    assert all((model.folder / "a/b" / path).read_bytes() == (example / path).read_bytes() for path in sources)


def test_new_leaves_a_used_folder_alone(model):
    (model.folder / "Makefile").write_text("mine")
    outcome = model.execute([PROGRAM, "new", "."])
    assert outcome.status == 1 and "it is not empty" in outcome.output
    assert os.listdir(model.folder) == ["Makefile"] and (model.folder / "Makefile").read_text() == "mine"
