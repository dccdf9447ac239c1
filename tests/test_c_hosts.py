import shutil

import pytest
from conftest import LIBRARY, ROOT

VALGRIND = ["valgrind", "-q", "--error-exitcode=9", "--leak-check=full", "--errors-for-leak-kinds=definite"]
FLAGS = ["-g", "-Wall", "-Wextra", "-Werror", f"-I{ROOT}/include"]
LINK = [f"-L{LIBRARY.parent}", f"-Wl,-rpath,{LIBRARY.parent}", "-ldimr", "-lm"]


@pytest.mark.parametrize(
    ("host", "link", "arguments"), [("linked_host", LINK, []), ("loading_host", ["-ldl"], [LIBRARY])]
)
def test_a_c_host_runs_clean_under_valgrind(river, host, link, arguments):
    compiled = river.execute(["cc", *FLAGS, ROOT / f"capi-tests/{host}.c", "-o", "host", *link])
    assert compiled.status == 0, compiled.output
    outcome = river.execute([*VALGRIND, "./host", *arguments, "dimr_config.xml"])
    assert outcome.status == 0, [line for line in outcome.output.splitlines() if not line.startswith("Dimr")]


def test_the_host_in_the_manual_works(model):
    code = (ROOT / "docs/c-interface.md").read_text().split("```c\n")[1].split("```")[0]
    (model.folder / "host.c").write_text(code)
    shutil.copytree(ROOT / "examples", model.folder / "examples")
    assert model.execute(["cc", *FLAGS, "host.c", *LINK]).status == 0
    outcome = model.execute(["./a.out"])
    assert (outcome.status, outcome.output.splitlines()[0]) == (0, "4.00 m")
