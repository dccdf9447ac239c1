"""Configurations with many wrong names, and with no <control>."""

import re

from bmi_models import item


def test_strict_lists_every_missing_source(model):
    model.pair("one", "two", out=[(f"absent{k}", "x") for k in range(450)])
    outcome = model.run("--strict", QUIET="1")
    assert outcome.status == 1 and len(re.findall(r'has no source "absent\d+"', outcome.output)) == 450


def test_strict_lists_every_source_that_shows_only_at_the_first_exchange(model):
    model.pair("dsle", "two", out=[("absent1", "x"), ("fine", "y"), ("absent2", "z")])
    outcome = model.run("--strict", QUIET="1")
    assert outcome.status == 1 and re.findall(r'has no source "(\w+)"', outcome.output) == ["absent1", "absent2"]


def test_only_the_wrong_names_that_are_shown_get_a_suggestion(basin):
    """A suggestion looks at every name, so one for each would take quadratic time."""
    table = "time [s]," + ",".join(f"station{k}" for k in range(300)) + f"\n0{',1' * 300}\n120{',1' * 300}\n"
    basin.series("a", table).kernel("plain").couple("a", "plain", *(item(f"Station_{k}", "x") for k in range(300)))
    output = basin.write("plain", "a a_plain").fail()
    assert output.count("Did you mean") == 200 and "and 100 more, which --strict lists" in output
    output = basin.run("--strict").output
    assert output.count("Did you mean") == 200 and output.count("has no source") == 300


def test_the_control_that_is_suggested_runs(model):
    path = model.pair("one", "two", out=[("clock", "x")]).folder / "dimr_config.xml"
    path.write_text(re.sub("<control>.*</control>", "", path.read_text()))
    (control,) = re.findall("<control><.*</control>", model.run().output)
    outcome = model.edit("<dimrConfig>", "<dimrConfig>" + control).run()
    assert outcome.status == 0 and "one get clock" in outcome.calls
