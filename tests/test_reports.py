"""Progress, the summary and the report."""

import html
import json
import os
import pty
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
from conftest import PROGRAM

FILES = ["--summary", "summary.json", "--report", "report.html"]
# Run inside the page: what a reader sees of it.
LOOK = """<script>
const all = (query) => [...document.querySelectorAll(query)];
const inside = (a, b) => a.left >= b.left - 1 && a.right <= b.right + 1 && a.top >= b.top - 1 && a.bottom <= b.bottom + 1;
const seen = {
  text: document.body.innerText,
  tags: [...new Set(all("body *").map((element) => element.localName))],
  lines: all(".line").map((line) => [line.getBBox().width, line.getBBox().height]),
  boxes: all(".component").length, arrows: all(".coupler").length, bars: all(".bar").length,
  clipped: all("svg text, svg path").filter((part) => !inside(part.getBoundingClientRect(), part.ownerSVGElement.getBoundingClientRect())).length,
  overflows: document.documentElement.scrollWidth > innerWidth,
};
document.body.replaceChildren("SEEN" + JSON.stringify(seen));
</script>"""


def summary(model):
    return json.loads((model.folder / "summary.json").read_text())


def look(model):
    """Opens the report in a browser, with its ban on scripts lifted, so that an injected one would run."""
    page = (model.folder / "report.html").read_text()
    assert not re.search(r"<[^>]*\b(src|href)=|url\(|<script", page)
    (model.folder / "look.html").write_text(re.sub(r"<meta http-equiv[^>]*>", "", page) + LOOK)
    flags = [
        "--headless",
        "--disable-gpu",
        "--no-first-run",
        "--disable-background-networking",
        "--window-size=1200,900",
    ]
    flags += ["--disable-component-update", "--user-data-dir=browser", *["--no-sandbox"] * (os.geteuid() == 0)]
    dumped = model.execute(["chromium", *flags, "--dump-dom", (model.folder / "look.html").as_uri()]).output
    seen = json.loads(html.unescape(re.search("SEEN(.*)</body>", dumped)[1]))
    assert seen["clipped"] == 0 and not seen["overflows"]
    return seen


def test_the_report_of_the_river(river):
    assert river.run(*FILES).status == 0
    seen = look(river)
    assert (seen["boxes"], seen["arrows"], seen["bars"], len(seen["lines"])) == (2, 2, 1, 2)
    assert all(width > 350 and height > 80 for width, height in seen["lines"])
    rows = (river.folder / "river/levels.csv").read_text().splitlines()[1:]
    highest = max(float(row.split(",")[3]) for row in rows)
    assert all(words in seen["text"] for words in ("Succeeded", "24 h", "1,440 exchanges", f"highest {highest:.6g}"))
    told = summary(river)
    assert (told["outcome"], told["error"], told["messages"]) == ("succeeded", None, [])
    assert told["blocks"] == [{"master": "river", "start": 0, "end": 86400, "reached": 86400}]


def test_names_stay_text_and_flawed_items_are_flagged(model):
    name = '</title></svg><img src=x onerror="document.body.remove()">&amp;'
    items = [(html.escape(name), "a"), ("absent", "b"), ("clock nan", "c"), ("clock nan once", "d")]
    model.pair("plain", "other", out=items).edit('"other"', f'"{html.escape(name)}"').edit('"out"', '"&lt;u>"')
    model.edit("Component>other<", f"Component>{html.escape(name)}<")
    assert model.run("-d", "6", *FILES, END="240").status == 0
    (model.folder / "report.html").write_text((model.folder / "report.html").read_text().replace("src=x", "src&#61;x"))
    seen = look(model)
    assert not {"img", "u"} & set(seen["tags"]) and seen["text"].count(name) >= 4
    for words in ("absent → b in <u>: always missing", "c in <u>: always NaN", "NaN in 1 of 4", 'no source "absent"'):
        assert words in seen["text"]
    flawed = summary(model)["couplers"][0]["flawed_items"]
    assert [(item["item"], item["missing"], item["nan"]) for item in flawed] == [(2, 4, 0), (3, 0, 4), (4, 0, 1)]


def test_peaks_survive_and_the_page_stays_small(model):
    model.pair("plain", "other", out=[("clock spike", "a")], time="0 1 1e9").run(*FILES, END="300000", QUIET="1")
    page = (model.folder / "report.html").read_text()
    heights = {float(y) for y in re.findall(r"[ML][\d.]+ ([\d.]+)", re.search(r'class="line"[^>]*', page)[0])}
    assert '"low">-5<' in page and '"high">1000000<' in page and max(heights) - min(heights) > 90 and len(page) < 30_000


def test_a_page_has_a_bounded_number_of_plots(model):
    model.pair("plain", "other", out=[("clock", "a")] * 5000, back=[("x", "y")]).run(*FILES, QUIET="1")
    page = (model.folder / "report.html").read_text()
    assert page.count("<figure>") == 2000 and "<strong>x</strong>" in page and "the other 3,001 items" in page


@pytest.mark.parametrize(
    "mischief, outcome, words",
    [
        ("fail late", "failed", "returned status 3"),
        ("exit late", "exited", "ended the process"),
        ("crash late", "crashed", "SIGSEGV"),
        ("terminate", "stopped", "stopped by SIGTERM"),
    ],
)
def test_both_are_written_however_a_run_ends(model, mischief, outcome, words):
    model.pair("plain", "other", out=[("clock", "a")]).edit(
        "plain</library>", "plain</library><workingDir>in</workingDir>"
    )
    (model.folder / "in").mkdir()
    status = model.run(*FILES, MISCHIEF=f"plain:{mischief}", LATE="60", END="600").status
    told, page = summary(model), (model.folder / "report.html").read_text()
    assert status == (-11 if outcome == "crashed" else 1) and told["outcome"] == outcome and words in told["error"]
    assert told["blocks"][0]["reached"] == 60 and words in page and 'class="line"' in page


def test_a_kill_leaves_no_earlier_success_standing(model):
    assert model.lone("plain").run(*FILES).status == 0
    model.run(*FILES, MISCHIEF="plain:kill late")
    assert summary(model)["outcome"] == "unfinished"


def test_a_configuration_that_cannot_be_read_is_reported_too(model):
    assert model.run(*FILES).status == 1
    assert summary(model)["outcome"] == "failed" and "cannot read the file" in look(model)["text"]


def test_a_file_that_cannot_be_written_is_refused_before_the_run(model):
    outcome = model.lone("plain").run("--report", "nowhere/report.html")
    assert outcome.status == 1 and "Give --report another path" in outcome.output and not outcome.calls


def test_time_is_told_for_each_rank(job):
    job.write(
        {"flow": "0 1", "cf_dll": "2", "third": "1"}, "flow>cf_dll cf_dll cf_dll>third third third>third flow>flow"
    )
    outcome = job.run(3, *FILES, FAULT="cf_dll update 2 slow,flow finalize 1 status")
    told = summary(job.model)
    assert outcome.status == 1 and told["outcome"] == "failed" and told["error"].startswith("rank 1: ")
    first, _, last = (rank["seconds"] for rank in told["by_rank"])
    assert first["waiting"] > 1 and first["components"]["cf_dll"] == 0 and last["components"]["cf_dll"] >= 1.5
    assert [coupler["exchanges"] for coupler in told["couplers"]] == [3] * 4
    logged = re.search(r'([\d.]+) s spent in "cf_dll"', outcome.output)[1]
    assert float(logged) == pytest.approx(told["seconds"]["components"]["cf_dll"], abs=0.01)
    seen = look(job.model)
    assert (seen["boxes"], seen["arrows"], seen["bars"], len(seen["lines"])) == (3, 4, 3, 8)


def test_a_rank_that_crashes_writes_what_it_knows(job):
    job.pair("0 1", "2").run(3, *FILES, FAULT="cf_dll update 2 signal")
    told = summary(job.model)
    assert told["outcome"] == "crashed" and [rank["rank"] for rank in told["by_rank"]] == [2]


def on_a_terminal(model, **env):
    ours, theirs = pty.openpty()
    env = os.environ | {"TERM": "xterm", "QUIET": "1"} | env
    with subprocess.Popen([PROGRAM, "dimr_config.xml"], cwd=model.folder, env=env, stdout=theirs, stderr=theirs):
        os.close(theirs)
        shown = b""
        with pytest.raises(OSError):
            while True:
                shown += os.read(ours, 4096)
    os.close(ours)
    return shown.decode()


def test_a_terminal_gets_a_bar(model):
    shown = on_a_terminal(model.pair("plain", "other", time="0 10 999"), MISCHIEF="plain:slow", END="200")
    assert re.search(r'\[=+> +\] "plain" at model time \d+ of 200 s \(\d+%\), about \d+ s left', shown), shown
    shown = on_a_terminal(model.lone("plain"), MISCHIEF="plain:slow")
    assert re.search(r'"plain" is in its one call, [\d.]+ m?s elapsed', shown), shown


def test_a_batch_log_gets_an_occasional_line(model):
    (model.lone("plain").folder / "dimr_config.xml").rename(model.folder / "lone.xml")
    model.pair("plain", "other")
    with ThreadPoolExecutor() as pool:
        commands = [[PROGRAM, name] for name in ("dimr_config.xml", "lone.xml")]
        stepped, lone = pool.map(
            lambda command: model.execute(command, MISCHIEF="plain:slow", END="700").output, commands
        )
    assert stepped.count(" left\n") == lone.count(" s elapsed\n") == 1 and "\x1b" not in stepped + lone
