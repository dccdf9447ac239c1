//! A step allocates nothing, so a long run makes as many allocations as a short one.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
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

#[test]
fn a_step_allocates_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let example = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/river/.");
    assert!(
        Command::new("cp").arg("-r").arg(example).arg(folder.path()).status().unwrap().success()
    );
    assert!(Command::new("make").arg("-sC").arg(folder.path()).status().unwrap().success());

    let config = folder.path().join("dimr_config.xml");
    let mut runner = dimr::Runner::initialize(config, &dimr::Options::default()).unwrap();
    let mut allocations_in = |seconds| {
        let before = ALLOCATIONS.get();
        runner.update(seconds).unwrap();
        ALLOCATIONS.get() - before
    };
    assert_eq!(allocations_in(60.0), allocations_in(60_000.0));
}
