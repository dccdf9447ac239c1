"""libdimr as a host sees it."""

import random
import re
from itertools import pairwise

import pytest
from conftest import LIBRARY, ROOT


def test_the_library_exports_what_the_header_declares_and_nothing_else(model):
    symbols = model.execute(["nm", "-D", "--defined-only", "--just-symbols", LIBRARY]).output.split()
    declared = re.findall(r"^\w[\w *]*?(\w+)\(.*;$", (ROOT / "include/dimr.h").read_text(), re.MULTILINE)
    assert sorted(symbols) == sorted(declared)
    assert len(symbols) == 22


@pytest.mark.parametrize("seed", range(20))
def test_splitting_a_run_at_master_steps_changes_nothing_that_kernels_see(model, seed):
    pick = random.Random(seed)
    time = f"{pick.choice([0, 0.3, 7, -5])} {pick.choice([0.1, 0.7, 1 / 3, 5])} {pick.choice([9, 999])}"
    follower = pick.choice(["fbc", "dsle", "rr_dll", "plain"])
    model.pair("dflowfm", follower, [("x", "y")], [("p", "q")], time=time)
    second = f'<startGroup><time>0 {pick.choice([0.9, 2.5])} 99</time><coupler name="out"/></startGroup>'
    model.edit("<parallel>", "<parallel>" + second)
    end = str(pick.randint(100, 200) / 10)

    def calls(intervals):
        return model.host(
            f"start()\nfor dt in {intervals}: assert dimr.update(dt) == 0\ndimr.finalize()", END=end
        ).calls

    whole = calls([1e9])
    steps = [float(call.split()[2]) for call in whole if call.startswith("dflowfm update")]
    cuts = [0, *sorted(pick.sample(range(1, len(steps)), 3)), len(steps)]
    assert calls([sum(steps[a:b]) for a, b in pairwise(cuts)]) == whole


def test_each_name_has_its_own_copy_in_its_own_type(model):
    model.lone("plain").host("""
start()
grid, array = get(b"plain/grid", c_int), get(b"plain/array")
shape = (c_int * 6)(*[9] * 6)
dimr.get_var_shape(b"plain/grid", shape)
assert (shape[:], grid[:6], array[:3]) == ([2, 3, 0, 0, 0, 0], [1, 2, 3, 4, 5, 6], [1.5] * 3)
pair = c_int * 2
dimr.set_var_slice(b"plain/grid", pair(0, 1), pair(2, 1), pair(8, 9))
dimr.set_var_slice(b"plain/grid", pair(1, 1), pair(2, 1), pair(0, 0))
assert b"outside the shape" in dimr.dimr_last_error()
assert get(b"plain/grid", c_int)[:6] == [1, 8, 3, 4, 9, 6]
""")


def test_a_bad_name_is_logged_and_the_run_goes_on(model):
    outcome = model.pair("dflowfm", "fbc").host("""
start()
for name in b"fbc/throws", b"dflowfm/flowelemcontour_x", b"dflowfm/observations//x", b"fbc/":
    assert not get(name) and name in dimr.dimr_last_error()
assert dimr.update(-1) == 0 and dimr.finalize() == 0
""")
    assert [call for call in outcome.calls if " get " in call] == ["fbc get throws"]
    assert "dflowfm update 60" in outcome.calls
    assert "no such series" in (model.folder / "dimr_redirected.log").read_text()


def test_both_loggers_follow_their_own_level_and_may_call_back(model):
    model.lone("dflowfm").host("""
log, feedback = [], []
first = CFUNCTYPE(None, c_int, c_char_p)(lambda level, text: log.append((level, text)))
second = CFUNCTYPE(None, c_char_p, c_char_p, c_uint)(lambda _, text, level: feedback.append((level, dimr.update(1))))
dimr.set_logger(first)
dimr.set_logger_callback(second)
start()
assert log == [(3, b"kernel: said by the kernel")]
assert set(feedback) == {(2, -4), (3, -4)}
dimr.set_logger_callback(None)
feedback.clear()
assert dimr.finalize() == 0 and not feedback
""")


@pytest.mark.parametrize(
    ("setting", "files"),
    [
        ('b"useMPI", byref(c_bool(False))', ["dimr_redirected.log"]),
        ('b"debugLevel", byref(c_int(6))', []),
        ('b"redirectFile", b"stdout/stderr"', []),
        ('b"redirectFile", b"own.log"', ["own.log"]),
    ],
)
def test_where_the_log_goes(model, setting, files):
    model.lone("dflowfm").host(f"dimr.set_var({setting}); start(); dimr.finalize()")
    assert [path.name for path in model.folder.glob("*.log")] == files


def test_a_kernels_thread_reaches_its_own_export(model):
    outcome = model.lone("plain").host("start(); dimr.update(60); dimr.finalize()", MISCHIEF="plain:thread")
    assert "plain thread got 120" in outcome.calls


def test_a_host_that_opens_the_kernel_sees_the_running_instance(model):
    model.lone("plain").host("""
kernel, time = CDLL("./libplain.so"), c_double()
start()
dimr.update(45)
kernel.get_current_time(byref(time))
assert time.value == 45
""")


def test_error_codes(model):
    model.pair("plain", "fbc").host(
        """
dimr.set_var(b"numRanks", byref(c_int(2)))
assert dimr.initialize(b"dimr_config.xml") == -5
dimr.set_var(b"numRanks", byref(c_int(1)))
start()
assert [dimr.initialize(b"dimr_config.xml"), dimr.update(float("nan"))] == [-4, -4]
assert [dimr.update(60), dimr.update(60), dimr.finalize()] == [-1, -4, 0]
""",
        MISCHIEF="plain:oddity",
    )


def test_a_group_after_the_master_may_not_be_due_at_once(model):
    model.pair("plain", "fbc").edit('<start name="plain"/>', "").edit("<parallel>", '<parallel><start name="plain"/>')
    outcome = model.host("start(); assert dimr.update(60) == -4; dimr.finalize()")
    assert outcome.calls[2:] == ["plain finalize", "fbc finalize"]


@pytest.mark.parametrize(("seconds", "is_waited_for"), [(0.2, True), (100, False)])
def test_removing_a_logger_waits_for_its_call_but_not_for_ever(model, seconds, is_waited_for):
    model.lone("plain").host(f"""
import threading
entered, released, left = (threading.Event() for _ in range(3))
logger = CFUNCTYPE(None, c_int, c_char_p)(lambda *_: (entered.set(), released.wait({seconds}), left.set()) and None)
dimr.set_logger(logger)
failing = threading.Thread(target=dimr.update, args=[1])
failing.start()
entered.wait()
dimr.set_logger(None)
has_left = left.is_set()
released.set()
failing.join()
assert has_left == {is_waited_for} and dimr.dimr_last_status() == 0
""")
