"""Instances that share a library go by one clock while they can. Those with private libraries never do."""

import random
import re

import pytest
from bmi_models import IDLE, compiled

HARMLESS = ["plain", "halves", "stepless", "silent", "rounds", "single"]
FATAL = ["fails", "timeless", "stalls", "overshoots", "lags"]
COUNT = 70


def run(basin, library, step, habits):
    """`habits` has the time and the habit of each instance that gets one. The master takes five steps of an hour."""
    own = ["{} {}".format(*habits.get(instance, (0, "plain"))) for instance in range(COUNT)]
    table = basin.instances("t", f'library="{library}"', id=range(COUNT), own=own)
    metronome = compiled(basin.built, "metronome")
    basin.add("a", f"<inputFile>{{{{id}}}} {step} {{{{own}}}}</inputFile>{IDLE}{table}", library=metronome)
    return basin.bucket("b").write("b", "a+").run()


def test_instances_get_each_call_in_turn(basin):
    outcome = run(basin, "shared", 3600, {})
    assert outcome.status == 0 and [call.split()[1] for call in outcome.calls if call[0].isdigit()] == ["18000"] * COUNT
    assert outcome.output.count("batched") > COUNT - 5


@pytest.mark.parametrize("habit", HARMLESS + FATAL)
def test_each_instance_has_the_calls_and_the_errors_that_it_has_alone(basin, habit):
    pick = random.Random(habit)
    # The first instance leads, and the others are at the ends of batches and inside one.
    for odd in [[0], [1], [32], [33], [COUNT - 1], pick.sample(range(COUNT), 3), range(COUNT)]:
        step, after = pick.choice([3600, 1200, 1000, 514.3, 5]), pick.choice([7200, 8400, 10800])
        habits = dict.fromkeys(odd, (after, habit))
        shared, private = (run(basin, library, step, habits) for library in ("shared", "private"))
        errors = [re.findall("error: .*", outcome.output) for outcome in (shared, private)]
        assert (shared.status, errors[0]) == (private.status, errors[1]), (odd, step, after)
        assert len(shared.calls) == COUNT + 1
        assert habit in FATAL or (shared.status, shared.calls) == (0, private.calls), shared.output
