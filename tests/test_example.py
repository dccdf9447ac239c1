import csv
import re

import pytest
from conftest import LIBRARY


def levels(river):
    assert river.run().status == 0
    with open(river.folder / "river/levels.csv") as table:
        return [float(row["upstream_level"]) for row in csv.DictReader(table)]


def test_the_controller_holds_the_level(river):
    seen = levels(river)
    assert len(seen) == 1440
    assert max(abs(level - 4.0) for level in seen) < 0.05


def test_without_couplers_the_level_rises_as_the_weir_formula_says(river):
    config = river.folder / "dimr_config.xml"
    config.write_text(re.sub(r'<coupler name="\w+"/>', "", config.read_text()))
    steady_peak = 3.298 + (160 / (1.7 * 40)) ** (2 / 3)
    assert max(levels(river)) == pytest.approx(steady_peak, abs=0.03)


def test_water_is_conserved(river):
    river.host("""
start()
stored = lambda: sum(get(b"river/water_level")[:50]) * 40 * 100
before = stored()
for hour in range(24):
    assert dimr.update(3600) == 0
    inflow, outflow = get(b"river/inflow_volume")[0], get(b"river/outflow_volume")[0]
    assert abs(inflow - outflow - (stored() - before)) < 1e-9 * inflow
assert abs(inflow / (40 * 86400 + 60 * 57600) - 1) < 1e-6
""")


def test_bmi_python_reads_and_writes_scalars_and_arrays(river):
    river.host(f"""
import numpy as np
from bmi.wrapper import BMIWrapper
with BMIWrapper({str(LIBRARY)!r}, "dimr_config.xml") as model:
    names = [model.get_var_name(i) for i in range(model.get_var_count())]
    assert b"river/water_level" in names and b"controller/crest_level" in names
    assert model.get_var("river/weir/upstream_level") == 4.0
    level = model.get_var("river/water_level").copy()
    assert level.shape == (50,) and level[-1] == 4.0 and (np.diff(level) < 0).all()

    model.set_var("river/water_level", level + 0.1)
    assert (model.get_var("river/water_level") == level + 0.1).all()
    model.set_var_slice("river/water_level", [48], [2], np.array([4.05, 4.06]))
    assert list(model.get_var("river/water_level")[47:]) == [level[47] + 0.1, 4.05, 4.06]

    model.set_var("controller/setpoint", np.array(4.2))
    model.update()
    assert model.get_current_time() == 60
    model.update(14000)
    assert abs(model.get_var("river/weir/upstream_level") - 4.2) < 0.02
""")
