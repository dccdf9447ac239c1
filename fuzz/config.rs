//! Any bytes are parsed as for a run and as for a check, which must agree, and the findings printed.

#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    dimr::program::check_syntax(bytes);
});
