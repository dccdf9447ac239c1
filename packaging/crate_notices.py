"""Gathers the licences of the Rust crates that are linked into the binaries. Usage: crate_notices.py TARGET FILE."""

import json
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
NOTICE = re.compile(r"licen[cs]e|copying|copyright|notice", re.IGNORECASE)


def cargo(*arguments: str) -> str:
    return subprocess.check_output(["cargo", *arguments, "--locked"], cwd=ROOT, text=True)


def write_crate_notices(target: str, file: Path) -> None:
    """Gives each crate its licence files. A text that several crates have is given once."""
    tree = cargo("tree", "--target", target, "--edges", "normal,no-proc-macro", "--prefix", "none")
    linked = {" ".join(line.split()[:2]) for line in tree.splitlines()[1:]}
    packages = json.loads(cargo("metadata", "--format-version", "1", "--filter-platform", target))["packages"]
    crates_by_text: dict[str, list[str]] = {}
    for package in packages:
        name = f"{package['name']} v{package['version']}"
        if name not in linked:
            continue
        paths = [path for path in sorted(Path(package["manifest_path"]).parent.iterdir()) if NOTICE.match(path.name)]
        texts = [path.read_text(encoding="utf-8", errors="replace").strip() for path in paths if path.is_file()]
        origin = ", ".join(filter(None, [*package["authors"], package["repository"]]))
        for text in texts or [f"Published without a licence file, by: {origin}"]:
            crates_by_text.setdefault(text, []).append(f"{name} ({package['license']})")
    sections = ["\n".join(["=" * 80, *crates, "", text]) for text, crates in crates_by_text.items()]
    file.write_text("\n\n".join(["dimr includes these Rust crates.", *sections]) + "\n", encoding="utf-8")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    write_crate_notices(sys.argv[1], Path(sys.argv[2]))
