"""Every fenced block of the manual.

A page's blocks run in order in one shell. One with a title is saved as that file, `sh` is run, and `text` must be
in the output of the block before it. Any other is a piece of XML, which is put into the river and run.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
from xml.etree import ElementTree

import numpy as np
import pytest
from bmi_models import compiled
from conftest import PROGRAM, ROOT
from grids import random_plane, write_axes, write_mesh
from mpi_jobs import OPEN_MPI
from xmi_kernels import Layers, package, period, step, write_modflow

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("examples/*/README.md"))]
FENCE = re.compile(r'^( *)```(\w*)(?: title="(.+?)")?\n(.*?)^\1```$', re.MULTILINE | re.DOTALL)
MPIRUN = shlex.join(OPEN_MPI.launcher(0)[:-2])

# By a piece's first element: what it replaces in the river's configuration.
PLACES = {
    "dimrConfig": "<dimrConfig[^>]*>",
    "export": "(?=</dimrConfig>)",
    "results": "(?=</dimrConfig>)",
    "component": "<control>.*</coupler>",
    "control": "<control>.*</control>",
    "coupler": '<coupler name="river_to_controller">.*?</coupler>',
    "startGroup": "<startGroup>.*(?=</parallel>)",
    "referenceTime": "<referenceTime>.*</referenceTime>",
    "time": "<time>.*</time>",
    "item": "<item>.*?</item>",
    "logger": "(?=<item>)",
}
RIVER_NAMES = {
    "catchment/precipitation": "river/tributary",
    "flow/observations/up/water_level": "river/weir/upstream_level",
    "dflowfm</library>": "river_mpi</library><inputFile>river/reach.txt</inputFile>",
    "DFM_COMM_DFMWORLD": "communicator",
    ">discharge<": ">weir/upstream_level<",
    ">inflow<": ">measured_level<",
    '"a_to_b"': '"river_to_controller"',
    '"b_to_a"': '"controller_to_river"',
    '"a"': '"river"',
    '"b"': '"controller"',
}


def river(folder):
    subprocess.run([PROGRAM, "new", folder], check=True)
    return ""


def checkout(folder):
    """A copy that borrows the builds. Its `make test` does nothing, since that is what runs this test."""
    for name in "examples", "packaging", "python", "cmake", "include", "schema", "shims", "docs", ".ci":
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("*.so", "*.nc"))
    for file in filter(os.path.isfile, ROOT.iterdir()):
        shutil.copy(file, folder)
    (folder / "target").mkdir()
    for name, borrowed in {"release": "release", "quick": "release", "venv": "venv", "packaging-venv": "venv"}.items():
        (folder / "target" / name).symlink_to(ROOT / "target" / borrowed)
    built = "-o test -o quick -o build -o build-mpi -o target/venv/installed -o target/packaging-venv/installed"
    return f'make() {{ command make {built} MPIRUN="{MPIRUN}" "$@"; }}\nexport DIMR_BUILD=target/release'


def delft3d(folder):
    return river(folder) + textwrap.dedent("""
        make partitioned
        export DELFT3D=$PWD/d3d; mkdir -p d3d/lib; mv *.so d3d/lib; touch d3d/lib/libdimr.so
        mpiexec() { RIVER_RANKS=0:2 mpirun "${@/dimr_config.xml/partitioned.xml}"; }
    """)


def cluster(folder):
    return river(folder) + textwrap.dedent("""
        sbatch() { SLURM_NTASKS=$(sed -n 's/^#SBATCH --ntasks=//p' "$2") bash "$2"; }
        srun() { shift; mpirun -n "$SLURM_NTASKS" "$@"; }
        export -f srun
    """)


def from_windows(folder):
    return river(folder) + r"sed -i 's|>river</w|>D:\\work\\model\\river</w|' dimr_config.xml"


def catchment(folder):
    shutil.copytree(ROOT / "examples/catchment", folder, dirs_exist_ok=True)
    return "make"


def grids(folder):
    axis = np.linspace(-1000, 2000, 7)
    write_axes(folder / "rain.nc", axis, axis, "m", {"rain": ("y x", np.ones((7, 7)), {})})
    write_mesh(folder / "mesh_net.nc", *random_plane(np.random.default_rng(1), 20))
    return ""


def modflow(folder):
    river(folder)
    compiled(folder, "modflow").rename(folder / "libmf6.so")
    (folder / "modflow").mkdir()
    variables = Layers().variables | package("GWF/RIV", "STAGE", 4) | {"GWF/RIV/SIMVALS": np.zeros(4)}
    first = step(0.25, load=period("GWF/RIV", "STAGE", [4] * 4, [1, 2, 3, 4]), solve={"GWF/RIV/SIMVALS": [-9.0] * 4})
    write_modflow(folder / "modflow/model.txt", variables, [first, 0.75])
    return ""


# What a page's reader has at hand. Each gives the shell's first lines.
SCENES = {
    "README.md": checkout,
    "docs/install.md": checkout,
    "docs/switching.md": delft3d,
    "docs/cluster.md": cluster,
    "docs/checking.md": from_windows,
    "docs/mpi.md": river,
    "docs/bmi.md": catchment,
    "docs/instances.md": catchment,
    "docs/isolation.md": catchment,
    "docs/xmi.md": modflow,
    "docs/regridding.md": grids,
    "examples/river/README.md": river,
}


def run_piece(model, piece):
    config = (ROOT / "examples/river/dimr_config.xml").read_text()
    config = config.replace("<library>river", "<referenceTime>2020-01-31</referenceTime><library>river")
    for generic, own in RIVER_NAMES.items():
        piece = piece.replace(generic, own)
    config, count = re.subn(PLACES[re.match(r"<(\w+)", piece)[1]], piece, config, count=1, flags=re.DOTALL)
    (model.folder / "piece.xml").write_text(config)
    launcher = []
    if "<process>" in piece:
        assert model.execute(["make", "partitioned"]).status == 0
        launcher = OPEN_MPI.launcher(4)
    outcome = model.execute([*launcher, PROGRAM, "--strict", "piece.xml"])
    assert (count, outcome.status) == (1, 0) and "is ignored" not in outcome.output, piece + outcome.output


@pytest.mark.parametrize("page", [str(page.relative_to(ROOT)) for page in PAGES if "```" in page.read_text()])
def test_its_blocks_work(model, page, prefix, package, tmp_path_factory):
    text, home = (ROOT / page).read_text(), tmp_path_factory.mktemp("home")
    blocks = [(kind, title, textwrap.dedent(body)) for _, kind, title, body in FENCE.findall(text)]
    assert 2 * len(blocks) == text.count("```")
    script = [f'mpirun() {{ {MPIRUN} "$@"; }}; export -f mpirun', SCENES.get(page, lambda _: "")(model.folder)]
    expected, pieces = {}, []
    for number, (kind, title, body) in enumerate(blocks):
        if title:
            script.append(f"printf %s {shlex.quote(body)} > {title}")
        elif kind == "sh":
            # Under `set -e`, a failure before `&&` would pass unseen.
            script.append(f"{{\n{body.replace(' && ', '; ')}}} > {home}/{number}.txt 2>&1")
        elif kind == "text":
            expected[home / f"{number - 1}.txt"] = body.strip()
        else:
            assert kind == "xml"
            pieces += body.splitlines() if body.startswith("<time>") else [body]
    outcome = model.execute(
        ["bash", "-e", "-c", "\n".join(script).replace("$HOME", str(home))],
        PATH=f"{prefix}/bin:{os.path.dirname(sys.executable)}:{os.environ['PATH']}",
        PREFIX=str(prefix),
        PYTHONPATH=str(package) * (page == "docs/python.md"),
    )
    assert outcome.status == 0, outcome.output + "".join(file.read_text() for file in home.glob("*.txt"))
    for file, words in expected.items():
        assert words in file.read_text()
    if pieces:
        shutil.copytree(ROOT / "examples/river", model.folder, dirs_exist_ok=True)
    for piece in pieces:
        run_piece(model, piece)


def test_links_lead_to_files_and_headings():
    for page in PAGES:
        for link, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", FENCE.sub("", page.read_text())):
            target = page.parent / link if link else page
            assert target.exists(), (page, link)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings], (page, anchor)


def test_the_reference_has_a_row_for_every_element_and_attribute():
    """The schema has exactly the names that the parser knows: a unit test in src/config sees to that."""
    schema = ElementTree.parse(ROOT / "schema/dimr_config.xsd")
    elements, attributes = (
        {node.get("name") for node in schema.iterfind(f".//{{*}}{kind}[@name]")} for kind in ("element", "attribute")
    )
    first_cells = re.findall(r"^\| (.*?) \|", (ROOT / "docs/configuration.md").read_text(), re.MULTILINE)
    quotes = re.findall("`(.*?)`", " ".join(first_cells))
    assert "sourceName" in elements and "ahead" in attributes
    assert elements == {quote.strip("<>").split()[0] for quote in quotes if quote.startswith("<")}
    assert attributes <= {word for quote in quotes for word in re.sub(r"<\w+|>", "", quote).split()}


def test_troubleshooting_quotes_real_messages():
    source = "".join(re.sub(r"\\\n *", "", file.read_text()) for file in ROOT.glob("src/**/*.rs"))
    cells = re.findall(r"^\| (`.*?`) \|", (ROOT / "docs/troubleshooting.md").read_text(), re.MULTILINE)
    quotes = re.findall("`(.*?)`", "".join(cells))
    assert quotes and [quote for quote in quotes if quote not in source] == []
