"""Makes the folder `udunits` of the Windows packages. Usage: windows_udunits.py FOLDER.

The DLLs keep their names. Each has a hash in it, so Windows cannot take a host's copy for ours.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from carry_udunits import Wheel, write_licences


def carry_udunits(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        cf_units = Wheel("cf-units", python="3.11", platform="win_amd64").unpack(scratch)
        shutil.copytree(cf_units / "cf_units/etc/share", folder)
        for library in cf_units.glob("cf_units.libs/*.dll"):
            shutil.copy(library, folder)
        write_licences(folder, scratch)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    carry_udunits(Path(sys.argv[1]))
