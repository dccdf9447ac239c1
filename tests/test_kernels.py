"""The calls that kernels get, and what happens when they misbehave."""

import json
import signal

import pytest


def test_each_exchange_makes_the_calls_that_dimr_makes(model):
    outcome = model.pair("dflowfm", "fbc", [("x", "y")], [("p", "q")]).run(END="60")
    assert outcome.calls[2:] == [
        "dflowfm get x", "dflowfm get q",
        "dflowfm get x", "fbc set y 1.5", "fbc set y* 1.5", "fbc update -1", "fbc get p",
        "dflowfm update 60", "fbc finalize", "dflowfm finalize",
    ]  # fmt: skip


def test_a_kept_source_is_asked_once(model):
    assert model.pair("dflowfm", "rr_dll", back=[("p", "q")]).run().calls.count("rr_dll get p") == 1


def test_a_pointer_item_hands_over_shape_and_array(model):
    outcome = model.pair("dflowfm", "plain", [("array", "t")], kind='type="pointer"').run()
    assert outcome.calls[2:6] == ["dflowfm get array", "plain set t_shape 3", "plain set t 1.5", "plain get t"]


def test_the_sea_lock_gets_fifty_layers_from_couplers_and_hosts(model):
    model.pair("dflowfm", "dsle", [("x", "layered")])
    assert "dsle set layered 50" in model.run().calls
    script = 'start(); dimr.set_var(b"dsle/layered", byref(c_double(2))); dimr.finalize()'
    assert "dsle set layered 50" in model.host(script).calls


def test_kernel_picks_a_profile_by_hand(model):
    model.pair("dflowfm", "plain").edit("<library>plain", "<kernel>fbc</kernel><library>plain")
    assert "plain update -1" in model.run().calls


def test_flow_fm_is_never_advanced_by_zero(model):
    calls = model.pair("plain", "dflowfm").run().calls
    assert [call for call in calls if call.startswith("dflowfm update")] == ["dflowfm update 60"]


def test_a_repeated_pointer_from_runoff_is_no_value(model):
    items = [("catchments/a/water_discharge", "q"), ("catchments/a/repeats", "r")]
    outcome = model.pair("dflowfm", "rr_dll", back=items).run("--strict")
    assert outcome.status == 1
    assert 'has no source "catchments/a/repeats"' in outcome.output


def test_an_absent_source_is_reported_once(model):
    outcome = model.pair("dflowfm", "fbc", [("absent", "y")]).run()
    assert outcome.calls.count("fbc set y -999000") == 2
    assert outcome.output.count('has no source "absent"') == 1


def test_an_interval_that_does_not_fit_is_reported_once(model):
    outcome = model.pair("dflowfm", "fbc", time="0 25 999").run()
    assert outcome.status == 0
    assert outcome.output.count("no multiple of its step") == 1
    assert outcome.output.count("takes one step of 60 s at each turn") == 1


@pytest.mark.parametrize(("time", "status"), [("900 60 999", 0), ("0 60 999", 1)])
def test_only_an_unstepped_controller_may_throw_at_the_end(model, time, status):
    outcome = model.pair("dflowfm", "fbc", time=time).run(MISCHIEF="fbc:throw at end")
    assert (outcome.status, outcome.calls[-1]) == (status, "dflowfm finalize")


def test_a_kernel_without_status_is_judged_by_its_clock(model):
    outcome = model.lone("flow2d3d").run(MISCHIEF="flow2d3d:stall")
    assert outcome.status == 1
    assert "stopped at 0 s, short of 120 s" in outcome.output


@pytest.mark.parametrize("is_lone", [True, False])
def test_a_master_whose_clock_stays_behind_gets_one_warning_and_a_true_summary(model, is_lone):
    model.lone("plain") if is_lone else model.pair("plain", "other")
    outcome = model.run("--summary", "s.json", MISCHIEF="plain:stall")
    assert outcome.status == 0 and outcome.output.count("stopped at 0 s by its own clock, short of 120 s") == 1
    assert json.loads((model.folder / "s.json").read_text())["blocks"][0]["reached"] == 0
    assert "warning" not in model.run().output


@pytest.mark.parametrize("follower", ["rr_dll", "fbc", "dsle", "wave", "dimr_testcomponent"])
def test_a_follower_is_judged_only_by_a_clock_in_seconds(model, follower):
    outcome = model.pair("plain", follower).run(MISCHIEF=f"{follower}:stall")
    assert outcome.status == 0 and ("by its own clock" in outcome.output) == (follower == "rr_dll")


@pytest.mark.parametrize("end", ["1.7976931348623157e308", "3.4028234663852886e38", "inf"])
@pytest.mark.parametrize("is_lone", [True, False])
def test_a_master_without_an_end_needs_an_end_time(model, end, is_lone):
    model.lone("plain") if is_lone else model.pair("plain", "other")
    outcome = model.run(END=end)
    assert outcome.status == 1 and "has no end of its own" in outcome.output
    assert not any("update" in call for call in outcome.calls)
    outcome = model.edit("<library>plain", "<endTime>60</endTime><library>plain").run(END=end)
    assert outcome.status == 0 and "plain update 60" in outcome.calls


def test_a_kernel_that_changes_directory_is_brought_back(model):
    assert "plain sees config 1" in model.lone("plain").run(MISCHIEF="plain:wander").calls


def test_a_throw_in_an_exchange_names_the_variable_and_passes_nothing_on(model):
    outcome = model.pair("dsle", "fbc", [("x", "y"), ("throws", "z")]).run()
    assert outcome.status == 1
    assert 'component "dsle": get_var("throws") at model time 0 s threw: no such series' in outcome.output
    assert outcome.calls[-3:] == ["dsle get throws", "fbc finalize", "dsle finalize"]


def test_an_unknown_exception_is_named_by_its_type(model):
    outcome = model.lone("plain").run(MISCHIEF="plain:oddity")
    assert outcome.status == 1
    assert "Oddity" in outcome.output


def test_exit_with_zero_fails_and_buffered_output_survives(model):
    outcome = model.lone("plain").run(MISCHIEF="plain:exit")
    assert (outcome.status, outcome.calls[-1]) == (1, "plain update 120")
    assert 'component "plain": update at model time 0 s ended the process with status 0' in outcome.output


def test_a_fortran_stop_fails_and_its_units_reach_the_disk(model):
    getters = ["get_start_time", "get_end_time", "get_current_time", "get_time_step", "get_var"]
    source = "".join(f"subroutine {name}() bind(c)\nend\n" for name in getters)
    bodies = {"initialize": "", "finalize": "", "update": "open(9, file='last.txt')\nwrite(9, *) 'words'\nstop\n"}
    for name, body in bodies.items():
        source += f"function {name}() bind(c)\nuse iso_c_binding\ninteger(c_int) {name}\n{name} = 0\n{body}end\n"
    model.lone("plain")
    (model.folder / "k.f90").write_text(source)
    flags = ["-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    assert model.execute(["gfortran", *flags, "k.f90", "-o", "libplain.so"]).status == 0
    assert model.run().status == 1
    assert (model.folder / "last.txt").read_text().strip() == "words"


def test_a_stack_overflow_is_named(model):
    outcome = model.lone("plain").run(MISCHIEF="plain:overflow")
    assert outcome.status == -signal.SIGSEGV
    assert 'SIGSEGV in component "plain": update at model time 0 s' in outcome.output


def test_a_signal_ends_a_lone_start_at_once_and_so_does_a_second(model):
    assert model.lone("plain").run(MISCHIEF="plain:terminate").status == -signal.SIGTERM
    assert model.pair("plain", "fbc").run(MISCHIEF="plain:terminate").status == 1
    assert model.run(MISCHIEF="plain:terminate twice").status == -signal.SIGTERM


def test_access_type_chooses_set_var_and_targets_are_still_checked(model):
    model.pair("dflowfm", "plain", [("x", "y")])
    assert "plain set y 1.5" not in model.run().calls
    assert "plain set y 1.5" in model.run(MISCHIEF="plain:wants set_var").calls
    outcome = model.edit(">y<", ">absent<").run(MISCHIEF="plain:wants set_var")
    assert outcome.status == 1
    assert 'has no target "absent"' in outcome.output


def test_two_components_of_one_library_do_not_share_inline_variables(model):
    model.pair("plain", "twin").edit("<library>twin", "<library>plain")
    calls = model.run(MISCHIEF="plain:count").calls
    assert [call[-1] for call in calls if "count" in call] == ["1", "1", "2", "2"]
