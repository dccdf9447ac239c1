"""The check that `make lint` makes of the imports in src/, on small made-up trees."""

import subprocess
import sys

import pytest
from conftest import ROOT

SOUND = {
    "lib.rs": "pub use error::Error;\npub use run::{Options, Runner};",
    "bin/dimr-run/main.rs": "use crate::run::start;",
    "run/mod.rs": "use crate::{Error, comm, model::Model};",
    "model/mod.rs": "use crate::config::Component;",
    "comm/mod.rs": "use crate::comm::wire;",
    "config/mod.rs": "use crate::{error::{run, model}, text};",
    "error.rs": "use crate::text;",
    "text.rs": "",
}


def check(folder, changes):
    for name, text in (SOUND | changes).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return subprocess.run([sys.executable, ROOT / ".ci/floors", folder], capture_output=True, text=True, check=False)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "/// See [`Runner`](crate::run::Runner).",
        "/* crate::run\n crate::model */",
        r'const A: &str = "a \" crate::run";',
        'const A: &str = r#"a " crate::run"#;',
    ],
)
def test_sound_imports_pass_whatever_comments_and_strings_say(tmp_path, text):
    outcome = check(tmp_path, {"text.rs": text})
    assert (outcome.returncode, outcome.stderr) == (0, "")


@pytest.mark.parametrize(
    "text",
    [
        "use crate::run::Runner;",
        "use crate::Runner;",
        "use crate::{error::{Error, Result},\n run};",
        "fn f<'a>(_: &'a str) { crate::run::start('\"', \"\") }",
        'fn f() { g("file://a", crate::run::start) }',
    ],
)
def test_an_import_from_a_higher_floor_fails(tmp_path, text):
    outcome = check(tmp_path, {"config/deep/file.rs": "/* Two\n lines. */\n" + text})
    assert outcome.returncode == 1
    assert "file.rs:3: config (Configuration) imports run from a higher floor (Run)" in outcome.stderr


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"comm/mod.rs": "use crate::model::Model;"}, "comm imports model, and Parts may not import each other"),
        ({"text.rs": "use crate::error::Error;"}, "in a circle"),
        ({"extra.rs": "use crate::text;"}, "extra is on no floor"),
    ],
)
def test_each_other_rule_fails_on_its_own(tmp_path, changes, message):
    outcome = check(tmp_path, changes)
    assert outcome.returncode == 1
    assert message in outcome.stderr and len(outcome.stderr.splitlines()) == 1
