"""Random layouts of a source, a coupler and a target, against an oracle in exact fractions.

The oracle knows the manual's rules and nothing of how they are built. The source is a table, whose integral over any
period is known exactly, and the target prints what it runs with.
"""

import json
import random
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

import netCDF4
import pytest
from bmi_models import item

METHODS = ["instant", "mean", "integral", "min", "max", "linear"]
STEPS = [Fraction(n, 4) for n in (10, 16, 20, 28, 40, 50, 60, 100, 140, 200)]
LAYOUTS_PER_SEED = 60


@dataclass
class Layout:
    method: str
    source: str  # leads, follows or ahead
    target: str
    source_step: Fraction
    coupler_step: Fraction
    target_step: Fraction
    end: Fraction
    rows: dict  # the source's value from each time on

    @staticmethod
    def draw(dice):
        roles = ["leads", "follows", "ahead"]
        source, target = dice.choice([(s, t) for s in roles for t in roles if not s == t == "leads"])
        steps = [dice.choice(STEPS) for _ in range(3)]
        if dice.random() < 0.3:
            steps[dice.choice([0, 2])] = steps[1]
        times = [0, *sorted(dice.sample(range(1, 130), 12)), 200]
        rows = {Fraction(time): Fraction(dice.randint(-20, 99), 4) for time in times}
        method = dice.choice(METHODS + ["mean", "integral"] * 2)
        return Layout(method, source, target, *steps, Fraction(dice.randint(60, 130)), rows)

    def write(self, basin):
        end = f"<endTime>{float(self.end)}</endTime>"
        table = "time [s],q [mm/s]\n" + "".join(f"{float(t)},{float(q)}\n" for t, q in self.rows.items())
        basin.series("a", table, end * (self.source == "leads")).sink("b", end * (self.target == "leads"))
        master = "a" if self.source == "leads" else "b" if self.target == "leads" else "plain"
        if master == "plain":
            basin.kernel("plain", end)
        children = [("a", self.source, self.source_step), ("a_b", "", self.coupler_step)]
        children += [("b", self.target, self.target_step)]
        groups = {
            f"0 {float(step)} {1000 + index}": name + "+" * (role == "ahead")
            for index, (name, role, step) in enumerate(children)
            if role != "leads"
        }
        units = "mm" if self.method == "integral" else "mm/s"
        basin.couple("a", "b", item("q", "x", timeMethod=self.method, targetUnits=units)).write(master, groups)

    def times(self, step):
        return [step * k for k in range(int(-(-self.end // step)))]

    def value(self, time):
        return self.rows[max(row for row in self.rows if row <= time)]

    def pieces(self, start, stop):
        cuts = [start, *(row for row in self.rows if start < row < stop), stop]
        return [(b - a, self.value(a)) for a, b in pairwise(cuts) if b > a]

    def integral(self, start, stop):
        return sum(length * value for length, value in self.pieces(start, stop))


class Oracle:
    """What the target must run with: a list of (from, to, value)."""

    def __init__(self, layout):
        self.layout, self.conserves = layout, layout.method in ("mean", "integral")
        self.stops, self.at, self.runs, self.logged = [Fraction(0)], Fraction(0), [], []
        self.exchanged_to = self.given_to = Fraction(0)
        self.held, self.result, self.is_new = Fraction(0), None, False
        roles = [(layout.source, layout.source_step), ("", layout.coupler_step), (layout.target, layout.target_step)]
        source_times, exchange_times, target_times = (
            set(layout.times(step)) if role != "leads" else set() for role, step in roles
        )
        for now, then in pairwise([*sorted(source_times | exchange_times | target_times), layout.end]):
            if now in source_times:
                self.move_source(min(now + layout.source_step * (layout.source == "ahead"), layout.end))
            if now in exchange_times:
                self.exchange(now)
            if now in target_times:
                self.move_target(now, min(now + layout.target_step * (layout.target == "ahead"), layout.end))
            if layout.source == "leads":
                self.move_source(then)
            if layout.target == "leads":
                self.move_target(now, then)
        if self.conserves:
            self.exchange(layout.end)
            self.move_target(layout.end, layout.end)

    def move_source(self, time):
        self.stops += [time] * (time > self.stops[-1])

    def amount(self, time):
        """What has left the source by then. Within one of its advances, that is spread evenly."""
        before, after = max(s for s in self.stops if s <= time), min(s for s in self.stops if s >= time)
        share = (time - before) / (after - before) if after > before else 0
        return self.layout.integral(0, before) + share * self.layout.integral(before, after)

    def exchange(self, now):
        layout, method = self.layout, self.layout.method
        if self.conserves:
            self.move_source(now)
        start, stop = self.exchanged_to, self.stops[-1]
        if method == "integral":
            self.result = layout.integral(start, stop)
        elif method == "linear" and len(self.stops) > 1:
            a, b = self.stops[-2:]
            self.result = layout.value(a) + (layout.value(b) - layout.value(a)) * (now - a) / (b - a)
            self.result = self.result if now <= 2 * b - a else 2 * layout.value(b) - layout.value(a)
        elif method in ("instant", "linear") or self.result is None and stop == start:
            self.result = layout.value(stop)
        elif stop > start:
            values = [value for _, value in layout.pieces(start, stop)]
            mean = layout.integral(start, stop) / (stop - start)
            self.result = {"mean": mean, "min": min(values), "max": max(values)}[method]
        self.held, self.exchanged_to, self.is_new = self.result, stop, True
        self.logged.append(self.result)

    def move_target(self, now, time):
        if time <= self.at:
            return
        layout = self.layout
        if self.conserves:
            if time <= now or layout.source == "ahead":
                self.move_source(time)
            until = min(time, self.stops[-1]) if self.is_new or self.stops[-1] >= time else self.given_to
            amount = self.amount(until) - self.amount(self.given_to)
            if layout.method == "integral":
                self.held = amount
            elif until > self.given_to:
                self.held = self.result = amount / (until - self.given_to)
            self.given_to, self.is_new = until, False
        self.runs.append((self.at, time, self.held))
        self.at = time

    def ran_with(self):
        return sum(value * (b - a if self.layout.method == "mean" else 1) for a, b, value in self.runs)


def check(basin, layout):
    layout.write(basin)
    outcome = basin.run("--summary", "summary.json")
    assert outcome.status == 0, outcome.output
    oracle = Oracle(layout)
    runs = [[float(word) for word in call.split()[1:]] for call in outcome.calls if call.startswith("ran ")]
    runs = [run for run in runs if run[1] > run[0] or layout.method == "integral" and run[2]]
    close = {"rel": 1e-11, "abs": 1e-10}
    assert runs == [pytest.approx([float(number) for number in run], **close) for run in oracle.runs]
    with netCDF4.Dataset(basin.model.folder / "a_b.nc") as log:
        assert log["item1_values"][:, 0].tolist() == pytest.approx([float(v) for v in oracle.logged], **close)
    if not oracle.conserves:
        return
    fell, ran_with = layout.integral(0, layout.end), oracle.ran_with()
    (balance,) = json.loads((basin.model.folder / "summary.json").read_text())["balances"]
    assert [balance["left_source"], balance["reached_target"]] == pytest.approx([fell, ran_with], **close)
    assert ("does not balance" in outcome.output) == (ran_with != fell)
    if layout.target == "follows" or layout.source == "ahead":
        assert ran_with == fell


@pytest.mark.parametrize("seed", range(10))
def test_random_layouts_agree_with_exact_fractions(basin, seed):
    dice = random.Random(seed)
    for _ in range(LAYOUTS_PER_SEED):
        layout = Layout.draw(dice)
        print(layout)
        check(basin, layout)
