"""Arrays, types and units; the coupled model as a model."""

import json
import re

import numpy as np
import pytest
from bmi_models import IDLE, RAIN, WET, exact, item, parameters
from conftest import ROOT
from test_hosts import FLAGS, LINK, VALGRIND

EXPORT = (
    '<export><input name="rain" variable="a/rain"/><output name="outflow" variable="a/runoff" units="m/s"/></export>'
)


def handed(basin, *items, source=WET, habits="echo", attributes="unlogged"):
    basin.tank("a", source, habits=habits).tank("b", parameters(rain=-1)).couple(
        "a", "b", *items, attributes=attributes
    )
    return basin.write("b", "a a_b").run()


@pytest.mark.parametrize(
    "elements, expected",
    [
        ({}, RAIN),
        ({"sourceIndex": "2"}, [3] * 6),
        ({"sourceIndex": "5 0:1", "targetIndex": "0 4:5"}, [6, -1, -1, -1, 1, 2]),
        ({"sourceIndex": "1", "targetIndex": "2:3"}, [-1, -1, 2, 2, -1, -1]),
        ({"sourceUnits": "m/d", "scale": "3", "offset": "-1"}, RAIN * 1000 / 24 * 3 - 1),
        ({"sourceUnits": "degC", "targetUnits": "degF"}, RAIN * 1.8 + 32),
        ({"sourceUnits": "m", "targetUnits": "none"}, RAIN),
    ],
)
@pytest.mark.parametrize("attributes", ["unlogged", ""])
def test_the_steps_of_an_item(basin, elements, expected, attributes):
    outcome = handed(basin, item("rain", "rain", **elements), attributes=attributes)
    assert outcome.tanks[1]["rain"] == pytest.approx(expected, rel=1e-14) and "warning" not in outcome.output


def test_types_are_converted_exactly_or_not_at_all(basin):
    big = 2**62 + 1
    items = [
        item("storage", name, sourceIndex=0, sourceUnits="1", targetUnits="1", scale=0, offset=3)
        for name in ("whole", "single")
    ]
    basin.tank("a", WET + parameters(counter=big)).tank("b", IDLE, habits="echo").couple(
        "a", "b", item("counter", "counter"), *items
    )
    got = basin.write("b", "a a_b").run().tanks[1]
    assert (got["counter"], got["whole"], got["single"]) == (str(big), "3", "3")
    basin.model.edit("<offset>3", "<offset>3.5")
    assert "at model time 0 s: the value 3.5 does not fit the target's type, int" in basin.run().output


@pytest.mark.parametrize("missing", ["error", "keep", "pass"])
def test_a_nan(basin, missing):
    basin.tank("a", habits="nan").tank("b", "<endTime>10800</endTime>")
    outcome = (
        basin.couple("a", "b", item("runoff", "rain", missing=missing), attributes="unlogged").write("b", "a a_b").run()
    )
    expected = exact([1 if missing == "error" else 2])[0]
    expected[1] = np.nan if missing == "pass" else exact([1])[0, 1]
    assert outcome.tanks[1]["rain"] == pytest.approx(expected, nan_ok=True)
    assert ("at model time 7200 s: value 1 of 6 is NaN" in outcome.output) == (missing == "error") == outcome.status


@pytest.mark.parametrize("units, factor", [("mm/h", 1), ("m/h", 1000)])
def test_a_large_array(basin, units, factor):
    basin.tank("a", IDLE, habits="cells=700001").tank("b", "", habits="cells=700001")
    basin.couple("a", "b", item("runoff", "rain", sourceUnits=units), attributes="unlogged")
    assert basin.write("b", "a a_b").run().tanks[1]["rain"] == pytest.approx(
        [699999 * factor, 700000 * factor], rel=1e-15
    )


def test_a_deltares_kernel_gives_and_takes_arrays(basin):
    basin.kernel("plain").kernel("other").tank("b", IDLE).couple("plain", "b", item("grid", "rain", sourceUnits="cm/h"))
    basin.couple("plain", "other", item("clock array", "array", scale=2), item("clock", "plain"))
    outcome = basin.write("plain", "plain_b b plain_other other", "0 60 999").run()
    assert outcome.tanks[0]["rain"] == pytest.approx(10 * RAIN) and basin.logged("plain_b")[1] == "mm h-1"
    assert basin.logged("plain_other")[0].tolist() == [[0, 0.25, 0.5], [120, 120.25, 120.5]]
    assert basin.logged("plain_other", 2)[0].tolist() == [[0], [60]]


def test_auto_connect_and_unknown_units(basin):
    assert handed(basin, attributes='autoConnect="true"').tanks[1]["rain"] == list(RAIN)
    outcome = handed(basin, item("rain", "rain", sourceUnits="psu"))
    assert outcome.output.count('"psu" is no unit that UDUNITS knows') == 1 and outcome.tanks[1]["rain"] == list(RAIN)


def test_all_mistakes_are_listed_before_the_first_step(basin):
    mistakes = {
        'has no source "runof". Did you mean "runoff"?': item("runof", "rain"),
        '"rain" is an input of component "a"': item("rain", "rain"),
        '"runoff" is an output of component "b"': item("runoff", "runoff"),
        'from "storage" of "a" (6 x double, "mm") to "rain" of "b" (6 x double, "mm h-1"): "mm" cannot be': item(
            "storage", "rain"
        ),
        "3 values do not fit 6 places": item("runoff", "rain", sourceIndex="0:2"),
        "<targetIndex> has 6, and there are 6 values": item("runoff", "rain", targetIndex="1:6"),
        '"s" cannot be converted to "Hz"': item("runoff", "rain", sourceUnits="s", targetUnits="Hz"),
        '"C" is coulomb': item("runoff", "rain", sourceUnits="C", targetUnits="K"),
        "parts per thousand or per trillion": item("runoff", "rain", sourceUnits="ppt", targetUnits="g/kg"),
        'nothing feeds the input "rain" of component "a"': "",
        'the parameter "kk" of component "b" is unknown': "",
        "has 2 values, and its variable 6": "",
        "has a comma": "",
    }
    basin.tank("a", "").tank("b", parameters(kk=1, storage="1 2", k="0,5")).couple("a", "b", *mistakes.values())
    outcome = basin.write("b", "a a_b").run()
    assert outcome.status == 1 and [tank["now"] for tank in outcome.tanks] == ["0", "0"]
    assert [words for words in mistakes if outcome.output.count(words) != 1] == []
    (basin.model.folder / "basin").touch()
    assert json.loads(basin.model.inspect("check", "--deep", "--format", "json").output)["errors"] == len(mistakes)


@pytest.mark.parametrize("ranks", [("1", "0"), ("2", "0 1"), ("0 1", "1 0")])
@pytest.mark.parametrize("concurrent", ["false", "true"])
def test_arrays_cross_ranks(basin, mpi, ranks, concurrent):
    a, b = (f"<process>{listed}</process><mpiCommunicator>communicator</mpiCommunicator>" for listed in ranks)
    basin.tank("a", WET + a + parameters(counter=7)).tank("b", b, habits="echo")
    basin.couple("a", "b", item("runoff", "rain", sourceUnits="m/h"), item("counter", "whole"))
    basin.write("b", "a a_b").model.edit("<parallel>", f'<parallel concurrent="{concurrent}">')
    outcome = basin.model.execute(mpi.command(3, "dimr_config.xml"))
    assert outcome.status == 0 and outcome.output.count("whole=7 communicator=1") == len(ranks[1].split()), (
        outcome.output
    )
    assert basin.logged("a_b")[0] == pytest.approx(1000 * exact(range(5)), rel=1e-14)


def test_parts_of_an_array_are_not_mistaken_for_the_whole(basin, mpi):
    basin.tank("a", WET + "<process>0 1</process>").tank("b", "").couple("a", "b", item("runoff", "rain")).write(
        "b", "a a_b"
    )
    outcome = basin.model.execute(mpi.command(2, "dimr_config.xml"))
    assert outcome.status == 1 and "the target must be on the same ranks" in outcome.output


def test_a_c_host_runs_two_instances(basin):
    basin.tank("a", parameters(k=0.5)).write("a", more=EXPORT)
    compiled = basin.model.execute(["cc", *FLAGS, ROOT / "capi-tests/bmi_host.c", "-o", "host", *LINK])
    assert compiled.status == 0, compiled.output
    outcome = basin.model.execute([*VALGRIND, "./host", "dimr_config.xml"])
    assert outcome.status == 0, outcome.output


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_nested_configuration_gives_the_numbers_of_its_flat_form(basin, mpi, ranks):
    def inner():
        return basin.tank("a", parameters(k=0.5)).tank("b", parameters(k=0.3)).couple("a", "b", item("runoff", "rain"))

    def outer(head, tail, group):
        basin.tank("sky", habits="echo").couple("sky", head, item("runoff", "rain"))
        basin.tank("sea", "").couple(tail, "sea", item("runoff", "rain")).write("sea", group)
        outcome = basin.model.execute(mpi.command(ranks, "dimr_config.xml"))
        assert outcome.status == 0, outcome.output
        return basin.logged(f"{tail}_sea")[0].tolist()

    inner()
    flat = outer("a", "b", "sky+ sky_a a+ a_b b+ b_sea")
    export = '<export><input name="rain" variable="a/rain"/><output name="runoff" variable="b/runoff"/></export>'
    inner().write("b", "a+ a_b", more=export, file="inner.xml")
    basin.add("both", f"<inputFile>inner.xml</inputFile><process>{ranks - 1}</process>", "dimr")
    assert outer("both", "both", "sky+ sky_both both+ both_sea") == flat and flat[-1][-1] > 1


def test_a_cycle_is_an_error(basin):
    basin.add("inner", "<inputFile>dimr_config.xml</inputFile>", "dimr").write("inner", file="other.xml")
    outcome = basin.add("outer", "<inputFile>other.xml</inputFile>", "dimr").write("outer").run()
    assert outcome.status == 1 and re.search(r"cycle: \S+config.xml -> \S+other.xml -> \S+config.xml", outcome.output)
    checked = basin.model.inspect("check")
    assert checked.status == 1 and "cycle" in checked.output and "other.xml:2:" in checked.output


def test_every_partition_is_asked_for_a_source_that_only_one_has(job):
    job.pair("0 1", "2").edit("<sourceName>out1</sourceName>", "<sourceName>out1</sourceName><scale>1</scale>")
    results = job.run(3, ALL_ASK="1").results
    assert results == job.pair("0", "0").run(1).results != {}


def test_the_plan_of_a_follower_that_runs_ahead(basin):
    basin.kernel("plain").kernel("other").write("plain", "other+", "0 50 999")
    assert [call for call in basin.model.run().calls if "other update" in call] == [
        f"other update {dt}" for dt in (50, 50, 20)
    ]
    lines = basin.model.inspect("plan").output
    assert re.findall(r'update "other" by (\d+)', lines) == ["50", "20"] and "2 times" in lines
