import pytest
from conftest import LIBRARY, ROOT

VALGRIND = ["valgrind", "-q", "--error-exitcode=9", "--leak-check=full", "--errors-for-leak-kinds=definite"]
LINK = [f"-L{LIBRARY.parent}", f"-Wl,-rpath,{LIBRARY.parent}", "-ldimr", "-lm"]


@pytest.mark.parametrize(
    ("host", "link", "arguments"), [("linked_host", LINK, []), ("loading_host", ["-ldl"], [LIBRARY])]
)
def test_a_c_host_runs_clean_under_valgrind(river, host, link, arguments):
    flags = ["-g", "-Wall", "-Wextra", "-Werror", f"-I{ROOT}/include"]
    compiled = river.execute(["cc", *flags, ROOT / f"capi-tests/{host}.c", "-o", "host", *link])
    assert compiled.status == 0, compiled.output
    outcome = river.execute([*VALGRIND, "./host", *arguments, "dimr_config.xml"])
    assert outcome.status == 0, [line for line in outcome.output.splitlines() if not line.startswith("Dimr")]
