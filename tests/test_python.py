"""The wheel's class. Each script runs in a process of its own, with its own assertions."""

import shutil
import sys
import textwrap

import pytest
from bmi_models import ENVIRONMENT, IDLE, MODELS, parameters
from conftest import ROOT

PRELUDE = """
import numpy as np
from pytest import raises
from dimr import CoupledModel, DimrError
model = CoupledModel()
model.initialize("dimr_config.xml")
"""
RIVER_EXPORTS = """<export>
<input name="tributary" variable="river/tributary" units="m3/s"/>
<output name="level" variable="river/weir/upstream_level" units="m"/>
<output name="levels" variable="river/water_level" units="m"/>
</export></dimrConfig>"""
GRID_KINDS = ["uniform_rectilinear", "rectilinear", "structured_quadrilateral", "unstructured"]


@pytest.fixture
def python(model, package):
    def python(script):
        command = [sys.executable, "-c", PRELUDE + textwrap.dedent(script)]
        outcome = model.execute(command, PYTHONPATH=f"{package}:{ROOT}/tests", **ENVIRONMENT)
        assert outcome.status == 0, outcome.output

    return python


@pytest.fixture
def tank(basin):
    exports = '<export><input name="rain" variable="a/rain"/><output name="runoff" variable="a/runoff"/></export>'
    basin.tank("a", parameters(k=0.5) + "<endTime>36000</endTime>").write("a", more=exports)


def gridded(basin, kind):
    shutil.copy(MODELS / "gridded.py", basin.model.folder)
    basin.add(
        "a", f"<inputFile>a {kind} node 5 3 0 1</inputFile>{IDLE}<endTime>9</endTime>", "python", "gridded:Gridded"
    )
    basin.write("a", more='<export><output name="out" variable="a/out"/></export>')


def test_the_river_has_the_levels_of_the_program(river, python):
    assert river.edit("</dimrConfig>", RIVER_EXPORTS).run().status == 0
    (river.folder / "river/levels.csv").rename(river.folder / "expected.csv")
    python("""
        assert (model.get_input_var_names(), model.get_output_var_names()) == (("tributary",), ("level", "levels"))
        assert (model.get_var_type("level"), model.get_var_units("level")) == ("float64", "m")
        level, levels = model.get_value_ptr("level"), []
        while model.get_current_time() < model.get_end_time():
            model.update()
            levels.append(level[0])
        model.finalize()
        assert levels == np.loadtxt("expected.csv", delimiter=",", skiprows=1)[-1440:, 3].tolist()
        assert level[0] == levels[-1]
    """)


@pytest.mark.parametrize(
    "feed",
    [
        "model.set_value('rain', [1, 2, 3, 4, 5, 6])",
        "model.set_value('rain', np.float32([[1, 3, 5], [2, 4, 6]]).T)",
        "model.get_value_ptr('rain')[:] = RAIN",
        "model.get_value_ptr('rain')[:] = 9; model.set_value('rain', RAIN)",
        "model.get_value_ptr('rain')[:4] = RAIN[:4]; model.set_value_at_indices('rain', [5, 4], [6, 5])",
    ],
)
def test_an_input_gives_the_exact_solution(tank, python, feed):
    python(f"""
        from bmi_models import RAIN, exact
        {feed}
        model.update_until(7200)
        np.testing.assert_allclose(model.get_value("runoff", np.zeros((3, 2), order="F")).ravel(), exact([2])[0], 1e-14)
        np.testing.assert_allclose(model.get_value_at_indices("runoff", np.zeros(2), [4, 0]), exact([2])[0, [4, 0]])
    """)


def test_mistakes_are_exceptions_that_leave_the_run_whole(tank, python):
    python("""
        model.set_value("rain", np.ones(6))
        model.update()
        for kind, words, call in [
            (ValueError, "takes 6 values, not 5", lambda: model.set_value("rain", np.ones(5))),
            (ValueError, "takes 2 values, not 6", lambda: model.get_value("runoff", np.ones(2))),
            (ValueError, "does not fit", lambda: model.get_value("runoff", np.ones(6, int))),
            (ValueError, "1.5 does not fit", lambda: model.set_value_at_indices("rain", [1.5], [0])),
            (ValueError, "read-only", lambda: model.get_value_ptr("runoff").fill(0)),
            (ValueError, "NUL", lambda: model.get_var_units("rain\\0")),
            (TypeError, "takes numbers", lambda: model.set_value("rain", list("123456"))),
            (IndexError, "index -1", lambda: model.set_value_at_indices("rain", [-1], [0])),
            (DimrError, "is not in <export>", lambda: model.get_var_units("snow")),
            (DimrError, "it is an output", lambda: model.set_value("runoff", np.ones(6))),
            (DimrError, "not between now", lambda: model.update_until(1)),
            (DimrError, "no grid 7", lambda: model.get_grid_rank(np.int64(7))),
            (DimrError, "initialized before", lambda: model.initialize("dimr_config.xml")),
            (DimrError, "absent.xml", lambda: CoupledModel().initialize("absent.xml")),
        ]:
            with raises(kind, match=words):
                call()
        assert model.get_value_ptr("rain").tolist() == [1] * 6
        model.finalize()
        with raises(DimrError, match="there is no run"):
            model.update()
        model.initialize("dimr_config.xml")
        assert model.get_current_time() == 0
    """)


@pytest.mark.parametrize("kind", GRID_KINDS[1:])
def test_a_variable_has_the_grid_of_its_model(basin, python, kind):
    gridded(basin, kind)
    python(f"""
        from gridded import Gridded
        own, grid = Gridded(), model.get_var_grid("out")
        own.initialize("a {kind} node 5 3 0 1")
        for what in "x", "y", "face_nodes" if own.kind == "unstructured" else "shape":
            expected = getattr(own, f"get_grid_{{what}}")(0)
            assert getattr(model, f"get_grid_{{what}}")(grid, np.zeros_like(expected)).tolist() == expected.tolist()
    """)


@pytest.mark.parametrize("kind", ["river", *GRID_KINDS[:2]])
def test_bmi_tester_passes(basin, model, package, kind):
    if kind == "river":
        # bmi-tester stages one flat folder.
        example = ROOT / "examples/river"
        for file in [*example.glob("*.so"), *example.glob("*/*.txt"), example / "dimr_config.xml"]:
            shutil.copy(file, model.folder)
        model.edit("</dimrConfig>", RIVER_EXPORTS).edit(">river</workingDir", ">.</workingDir")
        model.edit(">controller</workingDir", ">.</workingDir")
    else:
        gridded(basin, kind)
    command = ["bmi_tester", "dimr:CoupledModel", "--root-dir", ".", "--config-file", "dimr_config.xml"]
    # Its fixtures lie above its tests, where pytest looks only if told to.
    options = f"-p no:cacheprovider --confcutdir={sys.prefix}"
    outcome = model.execute(
        [sys.executable, "-m", *command], PYTHONPATH=str(package), PYTHONDONTWRITEBYTECODE="1", PYTEST_ADDOPTS=options
    )
    assert outcome.status == 0 and outcome.output.count(" passed") == 5, outcome.output
