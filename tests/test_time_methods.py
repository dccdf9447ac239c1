"""<timeMethod>, and the balance."""

import numpy as np
import pytest
from bmi_models import ENVIRONMENT, dated, item
from test_reports import look

END = "<endTime>10000</endTime>"
HOURLY, FINE = "0 3600 1e9", "0 7 1e9"
# By name: the master, and the groups.
LAYOUTS = {
    "the source leads": ("a", "a_b b"),
    "the source follows": ("plain", "a a_b b"),
    "the source has its own group": ("plain", {FINE: "a", HOURLY: "a_b b"}),
    "the target leads": ("b", "a+ a_b"),
}


def volumes(outcome):
    """What the 7 s meter gave, and what the 3,600 s one got, as they counted it themselves."""
    meters = {float(step): rest for name, step, *rest in map(str.split, outcome.calls) if name == "meter"}
    return float(meters[7][1]), float(meters[3600][2])


def couple(basin, layout, *items, source="7", inside=("", "")):
    master, groups = LAYOUTS[layout]
    basin.meter("a", source, END + inside[0]).meter("b", "3600", END + inside[1]).couple("a", "b", *items)
    if master == "plain":
        basin.kernel("plain", END)
    return basin.write(master, groups)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_mean_hands_over_its_volume_and_an_instant_does_not(basin, layout):
    outcome = couple(basin, layout, item("flow", "inflow", timeMethod="mean")).succeed()
    given, got = volumes(outcome)
    assert got == pytest.approx(given, rel=1e-12) and given > 39_000
    assert list(basin.times("a_b")) == [0, 3600, 7200, 10000]
    (balance,) = outcome.summary["balances"]
    assert [balance["left_source"], balance["reached_target"]] == pytest.approx([given, got], rel=1e-12)
    assert (balance["left_units"], balance["method"]) == ("m3", "mean")

    given, got = volumes(couple(basin, layout, item("flow", "inflow")).succeed())
    assert abs(got / given - 1) > 0.01


def test_the_balance_shows_the_loss_of_a_master_that_gets_its_means_late(basin):
    basin.meter("a", "7").meter("b", "3600", END).couple("a", "b", item("flow", "inflow", timeMethod="mean"))
    outcome = basin.write("b", "a a_b").succeed("--report", "report.html")
    given, got = volumes(outcome)
    assert outcome.summary["balances"][0]["relative_difference"] == pytest.approx(got / given - 1, rel=1e-9)
    assert got < 0.7 * given and f"{100 * (got / given - 1):.0f}%" in look(basin.model)["text"]


def test_a_loss_ends_the_log_without_a_summary(basin):
    basin.series("a", "time [s],q [mm/s]\n0,0\n50,2\n100,0\n").sink("b", "<endTime>100</endTime>")
    basin.couple("a", "b", item("q", "x", timeMethod="mean", targetUnits="mm/s")).write("b", "a a_b", "0 10 1e9")
    last = basin.run().output.splitlines()[-1]
    assert "warning" in last and "100 mm left the source, and the target ran with 80 mm" in last
    basin.model.edit('ahead="0"', 'ahead="1"')
    assert "warning" not in basin.run().output


def test_a_chain_of_means_with_unrelated_steps_loses_nothing(basin):
    basin.meter("a", "7").meter("b", "11").meter("c", "13").kernel("plain", "<endTime>1000</endTime>")
    basin.couple("a", "b", item("flow", "inflow", timeMethod="mean"))
    basin.couple("b", "c", item("flow", "inflow", timeMethod="mean"))
    groups = {"0 310 1e9": "a", "0 45 1e9": "a_b", "0 170 1e9": "b", "0 400 1e9": "b_c", "0 70 1e9": "c"}
    outcome = basin.write("plain", groups).succeed()
    a, b, c = ([float(word) for word in call.split()[2:]] for call in outcome.calls if call.startswith("meter"))
    assert [b[2], c[2]] == pytest.approx([a[1], b[1]], rel=1e-12) and a[0] == b[0] == c[0] == 1000
    assert "does not balance" not in outcome.output


def test_a_source_is_not_run_before_the_coupler_that_feeds_it(basin):
    basin.meter("a", "100").meter("b", "100").kernel("plain", "<endTime>400</endTime>")
    basin.couple("a", "b", item("flow", "inflow", timeMethod="mean")).couple("b", "a", item("flow", "inflow"))
    outcome = basin.write("plain", "a_b b b_a a", "0 100 1e9").succeed()
    got_by_a = next(float(call.split()[4]) for call in reversed(outcome.calls) if call.startswith("meter"))
    fed = basin.logged("b_a")[0].sum(axis=1)
    assert got_by_a == pytest.approx(100 * (fed[1:4].sum() + fed[3])) and "does not balance" in outcome.output


def test_a_coupler_whose_times_have_run_out_repeats_no_integral(basin):
    basin.series("a", "time [s],q [mm/s]\n0,1\n100,1\n").sink("b")
    basin.couple("a", "b", item("q", "x", timeMethod="integral", targetUnits="mm"))
    outcome = basin.write("a", {"10 10 20": "a_b", "10 10 1e9": "b"}).succeed()
    assert [float(call.split()[3]) for call in outcome.calls] == [10, 10, 10, 0, 0, 0, 0, 0, 0, 70]


@pytest.mark.parametrize("concurrent", ["false", "true"])
def test_ranks_hand_over_between_exchanges_as_one_process_does(basin, mpi, concurrent):
    def write(ranks):
        items = item("flow", "inflow", timeMethod="mean"), item("flow", "litres", timeMethod="integral")
        basin.meter("a", "7", f"<process>{ranks[0]}</process>").meter("b", "50", f"<process>{ranks[1]}</process>")
        basin.kernel("plain", "<endTime>1000</endTime>").couple("a", "b", *items)
        return basin.write("plain", {"0 310 1e9": "a", "0 45 1e9": "a_b", "0 170 1e9": "b+"})

    alone = write("00").succeed()
    write("12").model.edit("<parallel>", f'<parallel concurrent="{concurrent}">')
    shared = basin.model.execute(mpi.command(3, "--summary", "summary.json", "dimr_config.xml"), **ENVIRONMENT)
    assert shared.status == 0 and basin.summary()["balances"] == alone.summary["balances"]
    assert shared.output.count("does not balance") == alone.output.count("does not balance") == 2


def test_an_integral_and_the_extremes(basin):
    items = [item("flow", "litres", timeMethod="integral")] + [
        item("flow", "inflow", timeMethod=m) for m in ("min", "max")
    ]
    outcome = couple(basin, "the source leads", *items).succeed()
    litres, units = basin.logged("a_b")
    assert units == "L" and litres[:, 1].tolist() == pytest.approx([0, 3.6e6, 3.6e6, 2.8e6], rel=1e-14)
    assert litres.sum() == pytest.approx(1000 * volumes(outcome)[0], rel=1e-12)
    assert abs(outcome.summary["balances"][0]["relative_difference"]) < 1e-12
    ends = np.append(np.arange(3607.0, 7200, 7), 7200)
    flow = 2 + np.sin(ends / 500) + ends % 3
    assert [basin.scalars("a_b", k)[2] for k in (2, 3)] == pytest.approx([flow.min(), flow.max()], rel=1e-15)
    refused = couple(basin, "the source leads", item("flow", "inflow", timeMethod="integral")).fail()
    assert '"m3" cannot be converted to "m3/s"' in refused


@pytest.mark.parametrize("source, exact_from", [("a+", 0), ("a", 4)])
def test_linear_reproduces_a_straight_line(basin, source, exact_from):
    basin.meter("a", "1024").meter("b", "256", "<endTime>8192</endTime>")
    basin.couple("a", "b", item("line", "level", timeMethod="linear"))
    basin.write("b", {"0 1024 1e9": source, "0 256 1e9": "a_b"}).succeed()
    times, values = basin.times("a_b")[exact_from:], basin.logged("a_b")[0][exact_from:]
    assert len(times) >= 28 and (values == np.transpose([3 + times / 4, 3 - times / 8])).all()


def test_sample_stops_a_kernel_that_hides_its_steps(basin):
    def write(sample):
        basin.kernel("plain").kernel("other").couple("plain", "other", item("clock", "x", sample, timeMethod="mean"))
        return basin.write("plain", "plain_other other", "0 150 1e9")

    outcome = write("PT1M").succeed(END="200")
    assert basin.scalars("plain_other") == [0, (60 * 60 + 120 * 60 + 150 * 30) / 150, (180 * 30 + 200 * 20) / 50]
    plan = basin.model.inspect("plan", END="200").output
    assert 'update "plain" by 30 s\n    update "plain" by 20 s\n  at 200 s:\n    exchange' in plan
    assert "saw only" not in outcome.output and 'Add sample="60"' in write(None).succeed(END="200").output


def test_a_source_that_takes_whole_steps_only_is_left_short_with_a_warning(basin):
    outcome = couple(
        basin, "the source has its own group", item("flow", "inflow", timeMethod="mean"), source="7 rigid"
    ).succeed()
    given, got = volumes(outcome)
    assert outcome.output.count("a mean will not cover its target's interval exactly") == 1
    assert outcome.summary["balances"][0]["relative_difference"] == pytest.approx(got / given - 1, rel=1e-6)


def test_a_spin_up_is_no_part_of_a_mean(basin):
    basin.meter("a", "60", dated("2019-12-31T23:00")).meter("b", "3600", END + dated("2020-01-01"))
    basin.couple("a", "b", item("flow", "litres", timeMethod="integral")).write("b", "a a_b", "1800 3600 1e9").succeed()
    assert basin.logged("a_b")[0][:, 1].tolist() == pytest.approx([1.8e6, 3.6e6, 3.6e6, 1e6], rel=1e-14)


def test_a_host_that_splits_its_updates_gets_the_same_means(basin):
    basin.series("a", "time,q\n0,1\n50,3\n170,8\n200,0\n").kernel("plain")
    basin.couple("a", "plain", item("q", "x", timeMethod="mean")).write("a", "a_plain plain", "0 80 1e9")
    basin.model.host("start()\nfor _ in range(9): assert dimr.update(25) == 0\nassert dimr.finalize() == 0")
    assert basin.scalars("a_plain") == [1, (50 + 3 * 30) / 80, 3, (3 * 10 + 8 * 30) / 40]


@pytest.mark.parametrize("concurrent", ["false", "true"])
def test_ranks_give_the_bits_of_one_process(basin, mpi, concurrent):
    items = [item("flow", "inflow", timeMethod=m) for m in ("min", "max", "mean")]
    items += [item("flow", "litres", timeMethod="integral"), item("line", "level", timeMethod="linear")]
    alone = couple(basin, "the source has its own group", *items).succeed()
    expected = [basin.logged("a_b", k)[0].tolist() for k in range(1, 6)]
    couple(basin, "the source has its own group", *items, inside=("<process>1</process>", "<process>2</process>"))
    basin.model.edit("<parallel>", f'<parallel concurrent="{concurrent}">')
    command = mpi.command(3, "--summary", "summary.json", "dimr_config.xml")
    assert basin.model.execute(command, **ENVIRONMENT).status == 0
    assert [basin.logged("a_b", k)[0].tolist() for k in range(1, 6)] == expected
    assert basin.summary()["balances"] == alone.summary["balances"]


def test_a_partitioned_kernel_is_sampled_by_all_its_ranks(job):
    def results(flow, ranks):
        job.pair(flow, "0").edit("</targetName>", '</targetName><timeMethod sample="25">mean</timeMethod>')
        outcome = job.run(ranks)
        assert outcome.status == 0, outcome.output
        return outcome.results

    assert results("0:2", 3) == results("0", 1)
