"""The ways to install that need a release build of their own."""

import subprocess
import sys

from conftest import ROOT


def test_cargo_installs_a_working_program(model, tmp_path_factory):
    root = tmp_path_factory.mktemp("cargo")
    command = ["cargo", "install", "--locked", "--git", ROOT.as_uri(), "--root", root, "dimr"]
    subprocess.run([*command, "--target-dir", ROOT / "target/cargo-install"], cwd=root, check=True)
    model.run_a_new_river(root / "bin/dimr-run")


def test_the_wheel_needs_no_mpi(model, tmp_path_factory):
    venv = tmp_path_factory.mktemp("venv")
    subprocess.run([sys.executable, "-m", "venv", venv], check=True)
    subprocess.run([venv / "bin/pip", "install", "-q", ROOT], check=True)
    model.run_a_new_river(venv / "bin/dimr-run")
    assert "libmpi" not in subprocess.check_output(["ldd", next(venv.rglob("libdimr.so"))], text=True)
