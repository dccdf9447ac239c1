"""Flow FM's faults, as its stand-in has them: none may crash us or give a wrong value."""

import json

import pytest
from bmi_models import item
from flow_fm import install_flow_fm
from mpi_jobs import OPEN_MPI

PERIOD = "[time]\nRefDate = 20200101\nDtUser = 60\nTStop = 120\n"
MORPHOLOGY = "[sediment]\nSedimentmodelnr = 4\n"
SEDIMENT = ["bodsed", "dpsed", "msed", "thlyr", "taucr", "tetacr", "TcrEro", "TcrSed"]
KINDS = {
    "plain": item,
    "scaled": lambda source, target: item(source, target, scale=2),
    "pointer": lambda source, target: item(source, target).replace("<item>", '<item type="pointer">'),
}


def write(model, out="", back="", mdu="", ranks=1, inside="", extra="", master="dflowfm", time="0 60 999"):
    """Flow FM and a generic kernel. `out` are the items from Flow FM, and `back` those to it."""
    follower = "plain" if master == "dflowfm" else "dflowfm"
    model.pair(master, follower, time=time).edit("</dimrConfig>", extra + "</dimrConfig>")
    model.edit("<targetComponent>plain</targetComponent>", "<targetComponent>plain</targetComponent>" + out)
    model.edit("<targetComponent>dflowfm</targetComponent>", "<targetComponent>dflowfm</targetComponent>" + back)
    placement = f"<process>0:{ranks - 1}</process><mpiCommunicator>DFM_COMM_DFMWORLD</mpiCommunicator>"
    model.edit("<library>dflowfm", f"<inputFile>m.mdu</inputFile>{placement * (ranks > 1)}{inside}<library>dflowfm")
    if ranks > 1:
        model.edit("<library>plain", "<process>0</process><library>plain")
    install_flow_fm(model.folder)
    for suffix in [""] if ranks == 1 else ["_0000", "_0001"]:
        (model.folder / f"m{suffix}.mdu").write_text(PERIOD + mdu)
    return model


def run(model, ranks=1, *flags, **env):
    flags = ["--summary", "s.json", *flags]
    command = OPEN_MPI.command(ranks, *flags, "dimr_config.xml")
    outcome = model.execute(command, **env) if ranks > 1 else model.run(*flags, **env)
    outcome.summary = json.loads((model.folder / "s.json").read_text())
    return outcome


def refusal(model, ranks=1, **env):
    outcome = run(model, ranks, **env)
    assert outcome.summary["outcome"] == "failed" and not any("update" in call for call in outcome.calls), (
        outcome.output
    )
    return outcome.summary["error"]


def test_inspect_asks_nothing_that_crashes(model):
    def sizes(mdu):
        outcome = write(model, mdu=mdu).inspect("inspect")
        assert outcome.status == 0, outcome.output
        return {row[0]: row[3] for row in map(str.split, outcome.output.splitlines()) if row[1:2] == ["any"]}

    told = sizes("")
    assert [told[name] for name in ("uabs", "sed1", "bodsed", "tem1Surf")] == ["8", "8", "?", "?"]
    told = sizes(MORPHOLOGY + "Temperature = 1")
    assert [told[name] for name in ("bodsed", "msed", "taucr", "tem1Surf")] == ["16", "16", "2", "8"]


@pytest.mark.parametrize("mdu", ["", MORPHOLOGY + "Temperature = 1\nSalinity = 1"], ids=["bare", "full"])
def test_a_host_reads_and_writes_every_listed_variable(model, mdu):
    write(model, mdu=mdu).host(f"""
import math
start()
count, text, seen = c_int(), create_string_buffer(1024), {{}}
dimr.get_var_count(byref(count))
for index in [*range(count.value)] * 2:
    dimr.get_var_name(index, text)
    name, rank, shape = text.value, c_int(), (c_int * 6)()
    dimr.get_var_rank(name, byref(rank)), dimr.get_var_shape(name, shape), dimr.get_var_type(name, text)
    values = get(name, c_int if text.value == b"int" else c_double)
    if values:
        seen[name.decode().split("/")[1]] = values[:math.prod(shape[:rank.value])]
    dimr.set_var(name, values or (c_double * 99)())
assert seen["uabs"] == [5] * 8 and seen["sed1"] == [0] * 8 and "rain" not in seen
assert [name in seen for name in {[*SEDIMENT, "tem1Surf"]}] == [{bool(mdu)}] * 9
assert not {bool(mdu)} or (seen["bodsed"], seen["tem1Surf"]) == ([7] * 16, [12] * 8)
assert dimr.update(60) == 0 and dimr.finalize() == 0
""")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("is_source", [True, False])
def test_items_that_would_crash_it_are_all_refused_with_their_remedy(model, kind, is_source):
    remedies = dict.fromkeys(SEDIMENT, "Sedimentmodelnr = 4") | {
        "laterals/nosuch/water_discharge": 'no lateral "nosuch"',
        "laterals/LAT1/water_level": 'no lateral "LAT1"',
        "laterals/lat3/anything": 'no lateral "lat3"',
        "laterals/lat1/incoming/dye": 'no constituent "dye"',
        "laterals/lat1/incoming/water_salinity": "Salinity = 1",
        "observations/Upstream/waterlevel": "Use one of water_level",
        "observations/Upstream/salinity": "Salinity = 1",
        "controllabledam/damlevel": "invalid address",
    }
    if is_source:
        remedies["tem1Surf"] = "Temperature"
        write(model, out="".join(KINDS[kind](name, "x") for name in remedies))
    else:
        remedies |= {"rain": "Rainfall = 1 under [external forcing]", "qext": "QExt = 1"}
        remedies |= {} if kind == "pointer" else {"zsp": "has not allocated it"}
        write(model, back="".join(KINDS[kind]("x", name) for name in remedies))
    checked = json.loads(model.inspect("check", "--deep", "--format", "json").output)["problems"]
    for lines in refusal(model).splitlines(), [it["message"] for it in checked if it["severity"] == "error"]:
        assert len(lines) == len(remedies), lines
        for (name, remedy), line in zip(remedies.items(), lines):
            assert f'"{name}"' in line and remedy in line


def test_what_the_model_has_stays_usable(model):
    names = ["observations/Upstream/salt", "observations/Upstream/Salinity", "laterals/lat2/water_level", "taucr"]
    out = "".join(item(name, f"in{place}") for place, name in enumerate(names))
    out += item("uabs", "last", sourceIndex=7)
    back = item("x", "laterals/lat2/water_discharge") + item("x", "bodsed", scale=2) + item("x", "rain", scale=4)
    write(model, out, back, MORPHOLOGY + "Salinity = 1\nRainfall = 1")
    outcome = run(model, MISCHIEF="plain:wants set_var")
    assert outcome.status == 0 and "has no" not in outcome.output, outcome.output
    got = {call.split()[2]: float(call.split()[3]) for call in outcome.calls if call.startswith("plain set")}
    assert got == {"in0": 0.5, "in1": 0.5, "in2": 0.75, "in3": 7, "last": 5}
    held = {call.split()[0]: [float(word) for word in call.split()[1:]] for call in outcome.calls[-3:]}
    assert held == {"rain": [6] * 8, "qplat": [0, 1.5], "bodsed": [3] * 16}


def test_a_derived_array_is_lent_whole_and_is_no_target(model):
    assert "plain set t_shape 8" in write(model, KINDS["pointer"]("uabs", "t")).run().calls
    for kind in KINDS.values():
        assert "writing it has no effect" in refusal(write(model, back=kind("x", "uabs")))


def test_a_plain_file_asks_only_what_dimr_asks_but_for_one_test_of_each_lateral(model):
    sources = ["observations/Upstream/water_level", "s1", "laterals/lat1/water_level"]
    targets = ["weirs/weir01/CrestLevel", "laterals/lat2/water_discharge", "rain"]
    out, back = "".join(item(name, "x") for name in sources), "".join(item("x", name) for name in targets)
    calls = write(model, out, back, "Rainfall = 1").run(TRACE="1").calls
    tests = ["laterals/lat1/water_discharge", "qplat"]
    expected = [*sources, *tests, *targets[:2], "qplat", "rain", *sources, *sources]
    assert [call[4:] for call in calls if call.startswith("get ")] == expected


def test_an_unallocated_plain_source_is_a_warning_as_any_absent_one(model):
    outcome = run(write(model, item("rain", "x")))
    assert outcome.status == 0 and "gets -999000" in outcome.output


def test_a_model_without_laterals_has_none(model):
    write(model, back=item("x", "laterals/lat1/water_discharge"))
    assert 'no lateral "lat1"' in refusal(model, LATERALS="0")


def test_a_host_is_told_why_a_name_is_refused(model):
    write(model).host("""
start()
for name, words in {
    b"laterals/nosuch/water_discharge": b'no lateral "nosuch"', b"laterals/nosuch/water_level": b'no lateral "nosuch"',
    b"observations/Upstream/waterlevel": b"Use one of", b"controllabledam/damlevel": b"invalid address",
    b"rain": b"Rainfall = 1", b"msed": b"Sedimentmodelnr = 4",
}.items():
    assert not get(b"dflowfm/" + name) and words in dimr.dimr_last_error()
    assert get(b"dflowfm/laterals/lat1/water_level")[0] == 0.25
    dimr.set_var(b"dflowfm/" + name, (c_double * 99)())
    assert dimr.dimr_last_status() != 0 and words in dimr.dimr_last_error()
""")


@pytest.mark.parametrize(
    ("name", "words"), [("qext", "QExt = 1"), ("thlyr", "[sediment]"), ("laterals/no/water_level", 'no lateral "no"')]
)
def test_an_export_is_refused_likewise(model, name, words):
    export = f'<export><input name="in" variable="dflowfm/{name}"/></export>'
    assert words in refusal(write(model, extra=export))


@pytest.mark.parametrize("kind", ["plain", "scaled"])
def test_a_lateral_is_refused_only_if_no_partition_has_it(model, kind):
    out, back = KINDS[kind]("laterals/lat2/water_level", "y"), item("x", "laterals/lat2/water_discharge")
    error = refusal(write(model, out, back, ranks=2), 2, LATERALS="1")
    assert error.count('no lateral "lat2"') == 2
    outcome = run(model, 2, LATERALS_0="1", MISCHIEF="plain:wants set_var")
    assert outcome.status == 0 and "qplat 0.000000 1.500000" in outcome.calls, outcome.output
    assert f"plain set y {0.75 if kind == 'plain' else 1.5}" in outcome.calls


@pytest.mark.parametrize(
    ("zone", "suffix", "ranks"),
    [("1", "+01:00", 1), ("-3.5d0 # Newfoundland", "-03:30", 1), ("0.", "", 1), ("1", "+01:00", 2)],
)
def test_its_date_is_in_its_time_zone(model, zone, suffix, ranks):
    outcome = run(write(model, mdu=f"TZone = {zone}", ranks=ranks), ranks)
    assert outcome.summary["blocks"][0]["reference_time"] == "2020-01-01T00:00:00" + suffix


def test_a_series_in_utc_meets_it_at_the_right_instant(model):
    write(model, back=item("q", "laterals/lat1/water_discharge"), mdu="Tzone = 1")
    model.edit("<library>plain</library>", "<interface>timeseries</interface><inputFile>q.csv</inputFile>")
    (model.folder / "q.csv").write_text("time,q\n2019-12-31T22:00Z,1\n2019-12-31T23:01Z,2\n2020-01-01T00:01Z,3\n")
    outcome = run(model)
    assert "qplat 2.000000 0.000000" in outcome.calls, outcome.output


@pytest.mark.parametrize(("date", "warns"), [("2020-01-01", True), ("2019-12-31T23:00Z", False)])
def test_a_reference_time_in_another_zone_gets_a_warning(model, date, warns):
    outcome = run(write(model, mdu="Tzone = 1", inside=f"<referenceTime>{date}</referenceTime>"))
    assert outcome.status == 0 and ("the kernel counts from" in outcome.output) == warns


@pytest.mark.parametrize(("ranks", "job", "warns"), [(2, 3, True), (2, 2, False)])
def test_partitions_that_leave_ranks_out_get_a_warning(model, ranks, job, warns):
    outcome = write(model, ranks=ranks).inspect("check", "--ranks", str(job))
    assert outcome.status == 0 and ("may hang at start-up" in outcome.output) == warns


@pytest.mark.parametrize("ranks", [1, 2])
def test_its_warnings_are_counted_apart_and_leave_room_for_ours(model, ranks):
    write(model, item("nosuch", "x"), ranks=ranks)
    outcome = run(model, ranks, "--report", "r.html", WARNINGS="13")
    told, steps = outcome.summary["kernel_messages"], "kernel: the time step is small"
    assert "kernel: kernel:" not in outcome.output and len(told) == 14
    assert told[-1] == {
        "severity": "warning",
        "rank": 0,
        "ranks": [*range(ranks)],
        "message": steps,
        "count": 2 * ranks,
    }
    summary = run(model, ranks, "--report", "r.html", WARNINGS="500").summary
    assert (len(summary["kernel_messages"]), summary["further_kernel_messages"]) == (200, 302 * ranks)
    assert ['no source "nosuch"' in it["message"] for it in summary["messages"]] == [True]
    ours, theirs = (model.folder / "r.html").read_text().split('id="kernel-messages"')
    assert "nosuch" in ours and "keyword" not in ours and theirs.count("keyword 7 is") == 1


@pytest.mark.parametrize(("ranks", "stall"), [(1, "STALL"), (2, "STALL"), (2, "STALL_1")])
def test_it_fails_at_the_step_at_which_its_clock_stops(model, ranks, stall):
    outcome = run(write(model, mdu="TStop = 600", ranks=ranks), ranks, **{stall: "120"})
    assert outcome.status != 0 and "stopped at 120 s, short of 180 s" in outcome.output
    assert outcome.summary["blocks"][0]["reached"] == (120 if stall == "STALL" else 180)


def test_it_fails_as_a_lone_start_and_as_a_follower(model):
    outcome = run(write(model, master="plain"), END="600", STALL="60")
    assert outcome.status == 1 and "stopped at 60 s, short of 120 s" in outcome.output
    model.lone("dflowfm", inside="<inputFile>m.mdu</inputFile>")
    install_flow_fm(model.folder)
    outcome = run(model, STALL="60")
    assert (outcome.status, outcome.summary["blocks"][0]["reached"]) == (1, 60)
    model.host("start(); assert dimr.update(1e9) == 0 and dimr.update(60) == 0 and dimr.finalize() == 0")


def test_overshoot_and_its_own_end_are_no_failure(model):
    outcome = run(write(model, mdu="TStop = 600", inside="<endTime>50</endTime>", time="0 25 999"))
    assert (outcome.status, outcome.summary["blocks"][0]["reached"]) == (0, 120)
    outcome = run(write(model, master="plain"), END="600")
    assert outcome.status == 0 and outcome.output.count("has reached its end at 120 s") == 1


def test_an_end_time_that_it_cannot_reach_is_a_failure(model):
    outcome = run(write(model, inside="<endTime>600</endTime>"))
    assert outcome.status == 1 and "stopped at its own end, 120 s" in outcome.output
    assert outcome.summary["blocks"][0]["reached"] == 120
