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
CLOCK = {"start_time": "0", "end_time": "60", "time_step": "60", "current_time": "now"}
SLOW_KERNEL = """#include <unistd.h>
static double now;
int initialize(const char *file) { return 0; }
int update(double dt) { sleep(1); now += dt; return 0; }
int finalize(void) { return 0; }
void get_var(const char *name, void **pointer) {}
void set_var(const char *name, const void *value) {}
"""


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
    assert " has been " not in outcome.output


@pytest.mark.parametrize("call", ["initialize", "update", "finalize"])
def test_one_rank_warns_when_all_are_inside_a_kernel(job, call):
    outcome = job.pair("1 0 2", "0").run(3, "--stall-warning", "0.45", FAULT=f"flow {call} all slow early")
    pattern = rf'rank 1 has been (\S+) s in component "flow": {call} .*any of its ranks 0:2$'
    warnings = [re.search(pattern, line) for line in outcome.warnings if " has been " in line]
    assert outcome.status == 0 and len(warnings) == 2 and all(warnings), outcome.output
    assert float(warnings[0][1]) >= 0.4 and float(warnings[1][1]) >= 0.9


def test_each_component_of_a_concurrent_block_warns_for_itself(job):
    job.write({"flow": "0", "third": "1"}, "third", concurrent=True)
    outcome = job.run(2, "--stall-warning", "0.9", FAULT="flow update 0 slow,third update 1 slow")
    for rank, name in enumerate(["flow", "third"]):
        assert len(re.findall(rf'rank {rank} has been \S+ s in component "{name}": update', outcome.output)) == 1


def test_a_wait_is_reported_without_a_second_warning_from_inside_the_kernel(job):
    outcome = job.pair("0:2", "0").run(3, "--stall-warning", "0.9", FAULT="cf_dll update 0 slow")
    assert "for rank 0 in" in outcome.output and " has been " not in outcome.output, outcome.output


def test_many_short_calls_are_no_stall(job):
    outcome = job.pair("0", "0").run(1, "--stall-warning", "0.5", END="600000")
    assert outcome.status == 0 and not outcome.warnings, outcome.output


def test_a_stop_that_waits_for_a_rank_inside_a_kernel_is_explained(job):
    job.write({"flow": "0", "third": "1"}, "third>flow third", concurrent=True)
    outcome = job.run(2, "--stall-warning", "0.5", FAULT="flow update 0 stop,third update 1 slow", END="1e9")
    assert outcome.status == 1 and re.search(r"rank 0 has waited .* for rank 1", outcome.output), outcome.output


def test_a_host_gets_the_warning_on_a_thread_that_takes_no_signals_and_ends_with_the_run(model):
    source = model.lone("plain").folder / "slow.c"
    times = "".join(f"void get_{name}(double *t) {{ *t = {time}; }}" for name, time in CLOCK.items())
    source.write_text(SLOW_KERNEL + times)
    assert model.execute(["cc", "-shared", "-fPIC", source, "-o", "libplain.so"]).status == 0
    model.host("""
import os, signal
heard = []
@CFUNCTYPE(None, c_int, c_char_p)
def logger(level, text):
    if b"has been" in text:
        os.write(late_file, text)
        heard.append((level, signal.pthread_sigmask(signal.SIG_BLOCK, []), dimr.dimr_last_status()))
dimr.set_logger(logger)
dimr.set_var(b"stallWarning", byref(c_double(0.2)))
start()
late_file = os.open("late.txt", os.O_CREAT | os.O_WRONLY)
assert dimr.update(60) == 0 and dimr.finalize() == 0
assert heard[0][0] == 3 and {signal.SIGINT, signal.SIGTERM, signal.SIGALRM} <= heard[0][1], heard
assert 'component "plain": update' in open("late.txt").read()
assert len(os.listdir("/proc/self/task")) == 1
""")


@pytest.mark.parametrize(
    "flow, words", [("0 1", "on ranks 2 3, so the job uses 2 of its 4 ranks. Start"), ("0 3", "on ranks 1 2, so")]
)
def test_idle_ranks_are_told_once(job, flow, words):
    outcome = job.pair(flow, "0").run(4)
    assert outcome.status == 0 and len(outcome.warnings) == 1 and words in outcome.warnings[0], outcome.output
    checked = job.model.execute([job.mpi.folder / "dimr-run", "check", "--ranks", "4", "dimr_config.xml"])
    assert checked.status == 0 and checked.output.count("no component runs on") == 1, checked.output
