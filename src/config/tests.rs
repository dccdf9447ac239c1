use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use std::path::Path;

use super::*;
use crate::ErrorCode;
use crate::error::Result;
use crate::schedule::Times;
use crate::text::decode;

const EXAMPLE: &str = include_str!("../../examples/river/dimr_config.xml");

fn parse(bytes: impl Into<Vec<u8>>) -> Result<Config> {
    let interfaces = [Interface { name: "deltares", kind: InterfaceKind::Deltares }];
    root::parse(Source::new(Path::new("model.xml"))?, &decode(bytes.into()), &interfaces)
}

#[test]
fn each_mistake_gets_its_code_line_text_and_remedy() {
    use ErrorCode::{InvalidInput as Invalid, NotImplemented, Os, Xml};
    let (time, library) = ("0 60 99999999", "<library>river</library>");
    let (master, follower) = ("<start name=\"river\"/>", "<start name=\"controller\"/>");
    let with = |element: &str| format!("{library}{element}");
    let mistakes = [
        (
            time,
            "0 0 9".into(),
            Invalid,
            8,
            "\"0 0 9\" needs a finite first time and a step above 0",
        ),
        (time, "0 60".into(), Invalid, 8, "\"0 60\" is not three numbers. Write"),
        (time, "0 0,5 9".into(), Invalid, 8, "Use a decimal point"),
        (time, "TIMES".into(), Os, 8, "\"TIMES\" is neither three numbers nor a file (looked for"),
        (master, "<start name=\"rivr\"/>".into(), Invalid, 14, "Did you mean \"river\"?"),
        (master, String::new(), Invalid, 5, "has no master"),
        (follower, String::new(), Invalid, 9, "which this block does not start"),
        (follower, master.into(), Invalid, 10, "cannot follow too"),
        (
            "<component name=\"controller\"",
            "<component name=\"river\"".into(),
            Invalid,
            22,
            "and on line 17",
        ),
        (library, String::new(), Invalid, 17, "<component name=\"river\"> has no <library>"),
        (
            library,
            with("<library>sea</library>"),
            Invalid,
            18,
            "\"sea\" here and <library> \"river\" on line 18",
        ),
        (library, with("<process>0 x</process>"), Invalid, 18, "\"x\" in <process> is not a rank"),
        (library, with("<process>0:2 1</process>"), Invalid, 18, "repeats a rank"),
        (library, with("<process>0:99999999999</process>"), Invalid, 18, "past the limit"),
        (library, with("<setting key=\"k\"/>"), Invalid, 18, "has no value"),
        (
            library,
            with("<referenceTime>9</referenceTime>"),
            Invalid,
            18,
            "<referenceTime> \"9\" is no ISO date",
        ),
        (library, with(&"<a>".repeat(99)), Invalid, 18, "levels of nesting"),
        (library, "<library>river</librar>".into(), Xml, 18, "</librar>"),
        (library, "<library>&big;</library>".into(), Xml, 18, "unknown entity"),
        (">1.3<", ">3.0<".into(), NotImplemented, 3, "Use a later release"),
        ("</dimrConfig>", String::new(), Xml, 2, "Add </dimrConfig>"),
    ];
    for (right, wrong, code, line, words) in mistakes {
        let error = parse(EXAMPLE.replace(right, &wrong)).unwrap_err();
        let message = error.to_string();
        assert_eq!(error.code(), code, "{message}");
        assert!(message.starts_with(&format!("model.xml:{line}:")), "{message}");
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn files_as_people_save_them_mean_the_same() {
    let text = EXAMPLE.replace("reach.txt", "Rhône €.txt");
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    let prefixed = text
        .replace('<', "<d:")
        .replace("<d:/", "</d:")
        .replace("<d:?", "<?")
        .replace("<d:!", "<!");
    let forms: [Vec<u8>; 9] = [
        format!("\u{feff}{text}").into(),
        utf16(&format!("\u{feff}{text}")),
        utf16(&text),
        encoding_rs::WINDOWS_1252.encode(&text).0.into(),
        format!("\n\n{}", text.replace('\n', "\r\n")).into(),
        text.replace("Rhône €", "\n <![CDATA[Rhô]]>ne<!-- x --> &#x20ac;").into(),
        text.replace("0 60 ", "0.0\t6.0d1 ").into(),
        text.replace("utf-8", "iso-8859-1").into(),
        prefixed.into(),
    ];
    for (index, form) in forms.into_iter().enumerate() {
        let config = parse(form).unwrap();
        assert_eq!(config.components[0].input_file.value, "Rhône €.txt", "form {index}");
        let times = Timetable::Seconds(Times::Regular { first: 0.0, step: 60.0, last: 99999999.0 });
        assert_eq!(config.blocks[0].groups[0].times.value, times, "form {index}");
    }
}

#[test]
fn one_component_needs_no_control_and_keeps_its_options_as_written() {
    let text = r#"<dimrConfig><component name="a"><library>x</library><process>3 0:1</process>
        <setting key="k" value=" ..\a &amp; b "/></component></dimrConfig>"#;
    let config = parse(text).unwrap();
    assert_eq!(config.blocks[0].start_order(), [0]);
    assert_eq!(config.components[0].ranks.value, [3..=3, 0..=1]);
    assert_eq!(config.components[0].settings[0].value, r" ..\a & b ");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 3000, ..ProptestConfig::default() })]

    #[test]
    fn a_damaged_file_is_read_or_refused_with_its_place(
        edits in prop::collection::vec((0..EXAMPLE.len(), prop_oneof![any::<u8>(), prop::sample::select(&b"<>/&:\" ${}"[..])]), 1..4),
    ) {
        let mut bytes = EXAMPLE.as_bytes().to_vec();
        for (index, byte) in edits {
            bytes[index] = byte;
        }
        if let Err(error) = parse(bytes) {
            prop_assert!(error.to_string().starts_with("model.xml:"));
        }
    }
}
