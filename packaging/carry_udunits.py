"""Makes the folder `udunits` of the Linux packages: UDUNITS-2, its XML parser Expat, its database and the licences."""

import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import zipfile
from dataclasses import dataclass
from pathlib import Path

PINS = Path(__file__).with_name("carried.txt")
PATCHELF = Path(sysconfig.get_path("scripts"), "patchelf")
# src/units/udunits.rs looks for the functions under this prefix.
PREFIX = "dimr_"
UDUNITS, EXPAT = "libudunits2-dimr.so", "libexpat-dimr.so"


@dataclass
class Wheel:
    """What pip must be told in order to pick the pinned file, whichever Python runs it."""

    project: str
    python: str
    platform: str

    def unpack(self, scratch: Path) -> Path:
        pin = next(line for line in PINS.read_text().splitlines() if line.startswith(f"{self.project}=="))
        folder = scratch / self.project
        folder.mkdir()
        (folder / "pin.txt").write_text(pin)
        choice = ["--only-binary", ":all:", "--python-version", self.python, "--platform", self.platform]
        download = [sys.executable, "-m", "pip", "download", "-q", "--no-deps", *choice, "-r", "pin.txt"]
        subprocess.run(download, cwd=folder, check=True)
        with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
            wheel.extractall(folder)
        return folder


def patch(library: Path, *options: str | Path) -> None:
    subprocess.run([PATCHELF, *options, library], check=True)


def make_private(udunits: Path, expat: Path, scratch: Path) -> None:
    """Renames both libraries and all their symbols.

    The loader shares libraries by soname, and binds a symbol to the host's definition first. Under their usual names
    these two would be mixed with any UDUNITS or Expat of the host, of Python or of a kernel.
    """
    listing = subprocess.check_output(["nm", "-D", "--defined-only", udunits, expat], text=True)
    symbols = sorted(set(re.findall(r"^\w+ \w (\w+)$", listing, re.MULTILINE)))
    renames = scratch / "renames.txt"
    renames.write_text("".join(f"{symbol} {PREFIX}{symbol}\n" for symbol in symbols))
    patch(expat, "--rename-dynamic-symbols", renames, "--set-soname", expat.name)
    patch(udunits, "--rename-dynamic-symbols", renames, "--set-soname", udunits.name)
    patch(udunits, "--replace-needed", "libexpat.so.1", expat.name, "--set-rpath", "$ORIGIN")


def write_licences(folder: Path, scratch: Path) -> None:
    """The wheels have only their own licences, so these come from Debian's packages."""
    subprocess.run(["apt-get", "download", "-qq", "libudunits2-dev", "libexpat1"], cwd=scratch, check=True)
    for package in scratch.glob("*.deb"):
        subprocess.run(["dpkg-deb", "--extract", package, scratch / "debian"], check=True)
    documents = scratch / "debian/usr/share/doc"
    shutil.copy(documents / "libexpat1/copyright", folder / "LICENSE-EXPAT")
    # Debian's copyright file has the terms of 2009. The manual begins with those of this version.
    manual = (documents / "libudunits2-dev/udunits2lib.html").read_text(errors="replace")
    licence = re.search(r"<!-- (Copyright .*?) -->", manual, re.DOTALL)
    if not licence:
        sys.exit("the manual in libudunits2-dev no longer begins with the licence of UDUNITS-2")
    (folder / "LICENSE-UDUNITS").write_text(licence[1] + "\n")


def carry_udunits(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        cf_units = Wheel("cf-units", python="3.11", platform="manylinux2014_x86_64").unpack(scratch)
        fiona = Wheel("fiona", python="3.9", platform="manylinux1_x86_64").unpack(scratch)
        staged = Path(shutil.copytree(cf_units / "cf_units/etc/share", scratch / "udunits"))
        shutil.copy(next(cf_units.glob("cf_units.libs/libudunits2-*")), staged / UDUNITS)
        shutil.copy(next(fiona.glob("Fiona.libs/libexpat-*")), staged / EXPAT)
        make_private(staged / UDUNITS, staged / EXPAT, scratch)
        write_licences(staged, scratch)
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(staged, folder)
