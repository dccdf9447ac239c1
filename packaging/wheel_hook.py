"""Puts the library and the program in the wheel: those of the folder DIMR_BUILD, or else a build without MPI."""

import os
import subprocess
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class Binaries(BuildHookInterface):  # type: ignore[type-arg]
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        built = Path(self.root, os.environ.get("DIMR_BUILD") or self.build())
        self.stripped = tempfile.TemporaryDirectory()
        library, program = (f"{self.stripped.name}/{name}" for name in ("libdimr.so", "dimr-run"))
        for file in library, program:
            subprocess.run(["strip", "--strip-debug", "-o", file, built / Path(file).name], check=True)
        build_data["force_include"][library] = "dimr/libdimr.so"
        build_data["shared_scripts"][program] = "dimr-run"
        build_data["pure_python"] = False
        build_data["tag"] = "py3-none-" + sysconfig.get_platform().replace("-", "_")

    def build(self) -> str:
        command = ["cargo", "build", "--release", "--locked", "--target-dir", "target/wheel"]
        subprocess.run(command, cwd=self.root, check=True)
        return "target/wheel/release"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self.stripped.cleanup()
