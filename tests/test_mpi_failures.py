import itertools
import os
import random
import re

import pytest

NAMES = ["flow", "cf_dll"]
SIGNS = {"status": "status 7", "exception": "out of water", "exit": "ended the process", "signal": "SIGSEGV"}
FAULTS = list(itertools.product(NAMES, ["initialize", "update", "finalize"], range(3), SIGNS))
if not os.environ.get("ALL_FAULTS"):
    FAULTS = random.Random(3).sample(FAULTS, 16)


def unfinalized(outcome):
    return [
        (rank, name)
        for rank, calls in enumerate(outcome.calls)
        for name, call in map(str.split, calls)
        if call == "initialize" and f"{name} finalize" not in calls
    ]


@pytest.mark.parametrize("name, call, rank, how", FAULTS)
def test_any_failure_ends_the_job_and_names_the_culprit_once(job, name, call, rank, how):
    outcome = job.pair("0:2", "0:2").run(3, FAULT=f"{name} {call} {rank} {how}", FINALIZES_ALONE="1")
    assert outcome.status != 0 and len(outcome.errors) == 1, outcome.output
    cause = outcome.errors[0]
    assert f'component "{name}": {call}' in cause and SIGNS[how] in cause and re.search(rf"(rank |#){rank}\b", cause)
    if how in ("status", "exception"):
        assert unfinalized(outcome) == [(rank, name)] * (call == "initialize")


def test_a_finalize_that_waits_for_a_rank_that_never_started_is_cut_short(job):
    outcome = job.pair("0 1", "2").run(3, FAULT="flow initialize 0 status")
    assert outcome.status != 0 and len(outcome.errors) == 2, outcome.output
    assert outcome.errors[1].endswith('for rank 1 in component "flow": finalize')


@pytest.mark.parametrize("concurrent", [False, True])
@pytest.mark.parametrize(
    "fault",
    ["flow update 1 status", "flow get_var 0 exception", "cf_dll set_var 3 exception", "cf_dll update 2 status"],
)
def test_ranks_agree_on_a_failure_and_finalize(job, fault, concurrent):
    outcome = job.pair("0 1", "2 3", concurrent=concurrent, items=3000).run(5, FAULT=fault, END="1e9")
    assert outcome.status == 1 and len(outcome.errors) == 1, outcome.output
    assert not unfinalized(outcome)


def test_a_concurrent_rank_that_needs_nothing_hears_of_a_failure(job):
    job.write({"flow": "0 1", "third": "2"}, "third", concurrent=True)
    outcome = job.run(3, FAULT="third update 2 status", END="1e12")
    assert outcome.status == 1 and len(outcome.errors) == 1 and not unfinalized(outcome)


def test_each_distinct_cause_is_told_once(job):
    outcome = job.pair("0:3", "0").run(4, FAULT="flow update 2 exception,flow update all status")
    assert len(outcome.errors) == 2, outcome.output
    assert sum("returned status 7" in line for line in outcome.errors) == 1


def test_a_failed_rank_gives_up_on_stuck_ones_and_names_them(job):
    outcome = job.pair("0 1 3", "2").run(5, FAULT="flow update 1 status early")
    assert outcome.status != 0 and len(outcome.errors) == 2, outcome.output
    assert outcome.errors[1].endswith('rank 1 has waited 10 s for ranks 0 3 in component "flow": update')


def test_a_signal_to_one_rank_stops_all_in_order(job):
    outcome = job.pair("0 1", "2").run(3, FAULT="flow update 1 stop", END="1e9")
    assert outcome.status == 1 and len(outcome.errors) == 1 and "stopped by SIGTERM" in outcome.errors[0]
    assert not unfinalized(outcome) and outcome.calls[0].count("flow update") == 2


@pytest.mark.parametrize(
    "fault, culprit",
    [
        ("cf_dll update 2 slow", 'for rank 2 in component "cf_dll": set_var or update or get_var'),
        ("flow update 1 slow early", 'for ranks 0 1 in component "flow": update'),
        ("flow initialize 0 slow", 'for rank 0 in component "flow": initialize'),
    ],
)
def test_a_stall_is_explained(job, fault, culprit):
    outcome = job.pair("0 1", "2").run(4, "--stall-warning", "0.9", FAULT=fault)
    assert outcome.status == 0 and outcome.warnings, outcome.output
    assert any(line.endswith(culprit) for line in outcome.warnings), outcome.output
    assert len({re.search(r"#\d+", line)[0] for line in outcome.warnings if line.endswith(culprit)}) == 1
