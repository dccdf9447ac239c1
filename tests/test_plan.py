import random
import re

import pytest


def unfolded(lines):
    """The lines of a plan with every repeat written out."""
    while lines:
        line, depth = lines.pop(0), lambda text: len(text) - len(text.lstrip())
        body = []
        while line.endswith(":") and lines and depth(lines[0]) > depth(line):
            body.append(lines.pop(0))
        count = re.search(r"(\d+) times:", line)
        yield from list(unfolded(body)) * int(count[1] if count else 1) if body else [line.strip()]


@pytest.mark.parametrize("seed", range(12))
def test_the_plan_is_what_a_run_does(model, seed):
    pick = random.Random(seed)
    master, followers = pick.choice(["plain", "dflowfm"]), pick.sample(["fbc", "wave", "wanda", "other", "fm2"], 3)
    before, after, couplers = "", "", ""
    for name in followers:
        step, is_after = pick.choice([7.5, 20, 60, 90]), pick.random() < 0.3
        children = pick.sample([f'<start name="{name}"/>', f'<coupler name="{name}"/>'], 2)
        times = f"{step if is_after else pick.choice([0, 50])} {step} {pick.choice([400, 9999])}"
        group = f"<startGroup><time>{times}</time>{''.join(children)}</startGroup>"
        before, after = before + group * (not is_after), after + group * is_after
        ends = f"<sourceComponent>{master}</sourceComponent><targetComponent>{name}</targetComponent>"
        couplers += f'<coupler name="{name}">{ends}<item><sourceName>to_{name}</sourceName><targetName>a</targetName></item></coupler>'
    control = f'<parallel>{before}<start name="{master}"/>{after}</parallel><start name="last"/>'
    model.write(control, [master, *followers, "last"], couplers)

    done = []
    for name, call, *rest in map(str.split, model.run(END="1000").calls):
        if call == "update":
            done.append(f'update "{name}" by ' + ("its own step" if rest == ["-1"] else f"{rest[0]} s"))
        elif call in ("initialize", "finalize"):
            done.append(f'{call} "{name}"')
        elif call == "get" and rest[0].startswith("to_"):
            done.append(f'exchange "{rest[0][3:]}": 1 item from "{master}" to "{rest[0][3:]}"')
    del done[4:7]  # the look-ups
    given, asked = model.inspect("plan", "--start", "0", "--end", "1000"), model.inspect("plan", END="1000")
    assert given.output == asked.output and "update" not in (model.folder / "errors.txt").read_text()
    assert [line for line in unfolded(given.output.splitlines()) if not line.startswith("block")] == done


def test_repeats_are_folded_and_no_library_is_needed(model):
    slow = '<startGroup><time>0 3600 1e9</time><start name="wave"/></startGroup><start name="plain"/>'
    model.pair("plain", "fbc", time="0 0.1 1e9").edit('<start name="plain"/>', slow)
    model.edit("</dimrConfig>", '<component name="wave"><library>wave</library></component></dimrConfig>')
    outcome = model.inspect("plan", "--start", "0", "--end", "86400")
    assert outcome.status == 0 and len(outcome.output.splitlines()) < 35, outcome.output
    assert all(
        words in outcome.output for words in ("864000 steps", "from 0.1 s to 82800.1 s, 23 times:", " 35999 times:")
    )


def test_a_plan_fails_where_the_run_would(model):
    model.write('<parallel><start name="plain"/><startGroup><time>0 60 99</time></startGroup></parallel>', ["plain"])
    assert model.inspect("plan").status == 1 and "already due" in (model.folder / "errors.txt").read_text()
