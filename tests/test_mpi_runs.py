import random
import subprocess

import pytest
from mpi_jobs import MPICH, OPEN_MPI


def test_the_river_has_the_same_levels_on_any_number_of_ranks(short_river, mpi):
    river = short_river
    subprocess.run(["make", "-sB", "partitioned", f"MPICC={mpi.tool('mpicc')}"], cwd=river.folder, check=True)
    table = river.folder / "river/levels.csv"
    assert river.run().status == 0
    serial = table.read_text()
    for ranks in (1, 2, 4, 16):
        table.unlink()
        outcome = river.execute(mpi.command(ranks, "partitioned.xml"), RIVER_RANKS=f"0:{ranks - 1}")
        assert outcome.status == 0 and "warning" not in outcome.output.lower(), outcome.output
        assert table.read_text() == serial


@pytest.mark.parametrize("seed", range(10))
def test_results_are_those_of_one_process_wherever_the_components_are(job, seed):
    pick, names = random.Random(seed), ["flow", "cf_dll", "third"]
    couplers = [f"{a}>{b}" for a in names for b in names]
    groups = [["cf_dll", "flow>cf_dll", *pick.sample(couplers, 3)], ["third", "third>flow", *pick.sample(couplers, 2)]]
    before, after = (" ".join(pick.sample(group, len(group))) for group in groups)
    items, ranks = pick.choice([1, 7, 1500]), pick.randint(2, 6)
    components = {name: " ".join(map(str, pick.sample(range(ranks), pick.randint(1, min(3, ranks))))) for name in names}
    expected = job.write(dict.fromkeys(names, "0"), before, after, items=items).run(1).results
    assert len(expected) == 3
    for concurrent in (False, True):
        outcome = job.write(components, before, after, concurrent, items).run(ranks)
        assert (outcome.status, outcome.results) == (0, expected), outcome.output
        has_idle_ranks = len(set(" ".join(components.values()).split())) < ranks
        # The couplers are picked at random, so several write the same targets.
        others = [line for line in outcome.warnings if "replace" not in line]
        assert ["no component runs on" in line for line in others] == [True] * has_idle_ranks and len(
            outcome.warnings
        ) < 13


def test_one_value_less_changes_the_result(job):
    results = [job.pair("0 1", "1", items=items).run(2).results for items in (6, 7)]
    assert all(results[0][name] != results[1][name] for name in ("flow", "cf_dll"))


def test_a_concurrent_giver_runs_ahead_but_not_without_bound(job):
    job.write({"flow": "0", "third": "1"}, "flow>third third", concurrent=True)
    outcome = job.run(2, FAULT="third update 1 slow early,third update 1 status", END="60000")
    assert 10 < outcome.calls[0].count("flow update") <= 70


def test_a_kernel_may_free_its_communicator(job):
    outcome = job.pair("0 1", "1").run(2, FREES_COMMUNICATOR="1")
    assert outcome.status == 0, outcome.output


def test_the_configuration_may_come_from_standard_input(job):
    text = (job.pair("0 1", "2").model.folder / "dimr_config.xml").read_text()
    assert job.run(3, config="-", stdin=text).results == job.run(3).results != {}


def test_ranks_share_the_log_file_and_say_each_thing_once(job):
    job.pair("1 2", "2").edit("out1<", "nothing<").edit("<control>", "<oddity/><control>")
    assert job.run(3, "-l", "run.log").status == 0
    log = (job.model.folder / "run.log").read_text()
    assert log.count("#0 >> warning") == 2, log
    for words in ("runs on rank 0", "oddity", '#1 >> initializing "flow"', '#2 >> initializing "cf_dll"', 'in "flow"'):
        assert log.count(words) == 1, log
    assert log.count('has no source "nothing"') == 2  # one for each coupler


@pytest.mark.parametrize(
    "old, new, flags, words",
    [
        ("<process>0 1<", "<process>3<", [], "is no count: for 3 of them write 0:2"),
        ("<process>0 1<", "<process>0:4<", [], "mpirun -n 5"),
        (">in2<", ">nothing<", [], 'has no target "nothing"'),
        (">out1<", ">nothing<", ["--strict"], 'has no source "nothing"'),
        (">communicator<", ">other<", [], 'ranks 0 1: component "flow": get_var before the start'),
        ("<item>", '<item type="pointer">', [], "a pointer cannot leave its process"),
        ("<library>cf_dll", "<library>gone", [], "rank 2: dimr_config.xml:3:"),
        ('"false"', '"yes"', [], 'concurrent is "yes"'),
        ("1e12", "1${PMI_RANK}${OMPI_COMM_WORLD_RANK}", [], "ranks 0 and 1 read different"),
    ],
)
def test_bad_input_is_refused_once(job, old, new, flags, words):
    outcome = job.pair("0 1", "2").edit(old, new).run(3, *flags)
    assert outcome.status == 1 and len(outcome.errors) == 1 and words in outcome.errors[0], outcome.output
    assert not any("update" in call for calls in outcome.calls for call in calls)


def test_partitions_must_agree_on_the_period(job):
    outcome = job.pair("0 1", "0").run(2, END_PER_RANK="60")
    assert outcome.status == 1 and "end 240 s, but on its first rank" in outcome.errors[0]


def test_communicators_that_are_missing_get_a_warning(job):
    job.write({"flow": "0", "dflowfm": "1", "third": "1"}, "dflowfm third")
    job.edit("dflowfm</library><process>1</process><mpiCommunicator>communicator", "dflowfm</library><mpiCommunicator>")
    outcome = job.edit(">communicator<", ">other<").run(2)
    assert outcome.status == 0 and len(outcome.warnings) == 3, outcome.output
    assert '"dflowfm" names no <mpiCommunicator>' in outcome.warnings[0]


@pytest.mark.parametrize("kernel", ["wave", "cosumo_bmi"])
def test_a_kernel_that_talks_through_files_cannot_be_concurrent(model, kernel):
    outcome = model.pair("plain", kernel).edit("<parallel>", '<parallel concurrent="true">').run()
    assert outcome.status == 1 and "through files" in outcome.output and not outcome.calls
    assert "DIMR would ignore concurrent" in outcome.output


def test_the_launcher_of_another_mpi_is_refused(model):
    outcome = model.lone("plain").execute([*OPEN_MPI.launcher(2), MPICH.folder / "dimr-run", "dimr_config.xml"])
    assert outcome.status != 0 and "the mpirun of MPICH" in outcome.output and not outcome.calls
