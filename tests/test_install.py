import os
import subprocess
import tarfile

import pytest
from conftest import PROGRAM, ROOT
from mpi_jobs import MPICH


def test_a_tarball_runs_the_river_in_an_empty_folder(model, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tarball")
    written = subprocess.check_output([ROOT / "packaging/dist", PROGRAM.parent, folder], text=True).strip()
    assert "-mpi-linux-" in written
    with tarfile.open(written) as tarball:
        assert {member.uid for member in tarball} == {0}
    subprocess.run(["tar", "-xf", written, "--strip-components=1"], cwd=folder, check=True)
    model.run_a_new_river(folder / "bin/dimr")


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
