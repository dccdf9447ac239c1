"""The licences of the Rust crates, as the packages carry them."""

import platform
import sys

from conftest import LIBRARY, PROGRAM, ROOT


def test_the_licences_of_linked_crates_are_gathered_and_installed(model):
    target = f"{platform.machine()}-unknown-linux-gnu"
    for built in PROGRAM, LIBRARY:
        (model.folder / built.name).symlink_to(built)
    for command in (
        [sys.executable, ROOT / "packaging/crate_notices.py", target, "LICENSE-CRATES"],
        [ROOT / "packaging/install", ".", "prefix"],
    ):
        outcome = model.execute(command)
        assert outcome.status == 0, outcome.output
    notices = (model.folder / "prefix/share/doc/dimr/LICENSE-CRATES").read_text()
    assert all(words in notices for words in ("\nruzstd v", "\nlibbz2-rs-sys v", "Julian R Seward", "The HDF Group"))
    assert "\nproptest v" not in notices and "\ncbindgen v" not in notices
