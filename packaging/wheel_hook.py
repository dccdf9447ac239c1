"""Puts the library and the program in the wheel: those of the folder DIMR_BUILD, or else a new native build."""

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
        # `windows` has stripped its own files.
        library, program = built / "dimr_dll.dll", built / "dimr-run.exe"
        is_windows = library.exists()
        if not is_windows:
            library, program = (Path(self.stripped.name, name) for name in ("libdimr.so", "dimr-run"))
            for file in library, program:
                subprocess.run(["strip", "--strip-debug", "-o", file, built / file.name], check=True)
        build_data["force_include"][str(library)] = f"dimr/{library.name}"
        build_data["shared_scripts"][str(program)] = program.name
        # pip puts the program and the package in unrelated folders, so each gets a copy that it can find.
        for carried in built.glob("udunits/*"):
            build_data["force_include"][str(carried)] = f"dimr/udunits/{carried.name}"
            build_data["shared_data"][str(carried)] = f"libexec/dimr/udunits/{carried.name}"
        for notices in built.glob("LICENSE-CRATES"):
            build_data["extra_metadata"][str(notices)] = notices.name
        build_data["pure_python"] = False
        build_data["tag"] = "py3-none-" + ("win_amd64" if is_windows else self.platform(built))

    def platform(self, built: Path) -> str:
        """`portable` writes the tag that it has checked. Any other build is for this machine only."""
        checked = built / "platform"
        return checked.read_text() if checked.exists() else sysconfig.get_platform().replace("-", "_")

    def build(self) -> str:
        command = ["cargo", "build", "--release", "--locked", "--target-dir", "target/wheel"]
        subprocess.run(command, cwd=self.root, check=True)
        return "target/wheel/release"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self.stripped.cleanup()
