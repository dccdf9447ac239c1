//! A step allocates nothing, so a long run makes as many allocations as a short one.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::path::Path;
use std::process::Command;

thread_local! {
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: every request goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: as the caller vouches.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: as the caller vouches.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Copies an example, builds its models, and counts the allocations of a short and a long update.
fn assert_no_allocation_per_step(example: &str, prepare: impl Fn(&Path), seconds: f64) {
    let folder = tempfile::tempdir().unwrap();
    let example = format!("{}/{example}/.", env!("CARGO_MANIFEST_DIR"));
    assert!(
        Command::new("cp").arg("-r").arg(example).arg(folder.path()).status().unwrap().success()
    );
    prepare(folder.path());

    let config = folder.path().join("dimr_config.xml");
    let mut runner = dimr::Runner::initialize(config, &dimr::Options::default()).unwrap();
    let mut allocations_in = |seconds| {
        let before = ALLOCATIONS.get();
        runner.update(seconds).unwrap();
        ALLOCATIONS.get() - before
    };
    allocations_in(seconds);
    assert_eq!(allocations_in(seconds), allocations_in(1000.0 * seconds));
}

#[test]
fn a_step_allocates_nothing() {
    let make =
        |it: &Path| assert!(Command::new("make").arg("-sC").arg(it).status().unwrap().success());
    assert_no_allocation_per_step("examples/river", make, 60.0);
}

#[test]
fn a_step_of_bmi_models_allocates_nothing() {
    let prepare = |folder: &Path| {
        let source = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/overhead/link.c");
        let build = ["-shared", "-fPIC", source, "-o", "liblink.so"];
        assert!(Command::new("cc").args(build).current_dir(folder).status().unwrap().success());
        let model = |name| {
            format!(
                "<component name='{name}'><interface>bmi-c</interface><library>link</library>\
             <inputFile>3 9999</inputFile><unsetInputs>keep</unsetInputs></component>"
            )
        };
        let config = format!(
            "<dimrConfig><documentation><fileVersion>2.0</fileVersion></documentation>\
             <control><parallel><start name='a'/><startGroup><time>1 1 9999</time>\
             <coupler name='c'/><start name='b'/></startGroup></parallel></control>{}{}\
             <coupler name='c'><sourceComponent>a</sourceComponent><targetComponent>b</targetComponent>\
             <item><sourceName>o0</sourceName><targetName>i0</targetName></item>\
             <item><sourceName>o1</sourceName><targetName>i1</targetName><scale>2</scale></item>\
             <item><sourceName>o2</sourceName><targetName>i2</targetName><timeMethod>mean</timeMethod></item>\
             </coupler></dimrConfig>",
            model("a"),
            model("b")
        );
        std::fs::write(folder.join("dimr_config.xml"), config).unwrap();
    };
    assert_no_allocation_per_step("benches/overhead", prepare, 1.0);
}
