//! Builds the C++ parts, sets the library's link flags and writes `include/dimr.h`.

use std::fs;

const HEADER: &str = "include/dimr.h";

fn main() {
    for input in
        ["src/capi", "src/call/guard.cpp", "src/model/bmi/cxx.cpp", "cbindgen.toml", HEADER]
    {
        println!("cargo::rerun-if-changed={input}");
    }
    // Cargo notices another linker, but not a change inside this one.
    println!("cargo::rerun-if-changed=packaging/link-portable");
    let is_windows = std::env::var_os("CARGO_CFG_WINDOWS").is_some();
    let mut build = cc::Build::new();
    build.cpp(true).std("c++11").warnings_into_errors(std::env::var_os("CI").is_some());
    if is_windows {
        build.cpp_link_stdlib(None);
    }
    build.files(["src/call/guard.cpp", "src/model/bmi/cxx.cpp"]).compile("dimr_guard");

    if is_windows {
        // So that the DLL needs no other of MinGW's beside it.
        println!("cargo::rustc-link-lib=static:-bundle=stdc++");
        // Fortran kernels keep large arrays on the stack, which has 2 MiB by default.
        println!("cargo::rustc-link-arg-bins=-Wl,--stack,0x10000000");
    } else {
        // It has no version: hosts load DIMR by this name, and the interface only grows.
        println!("cargo::rustc-cdylib-link-arg=-Wl,-soname,libdimr.so");
        // Kernels keep our logger and libc our exit handler, so `dlclose` must leave us mapped.
        println!("cargo::rustc-cdylib-link-arg=-Wl,-z,nodelete");
    }

    let config = cbindgen::Config::from_file("cbindgen.toml").expect("cbindgen.toml is valid");
    let builder = cbindgen::Builder::new().with_config(config);
    let bindings = builder.with_src("src/capi/mod.rs").generate();
    let mut header = Vec::new();
    bindings.expect("src/capi parses").write(&mut header);
    if fs::read(HEADER).ok().as_ref() != Some(&header)
        && let Err(reason) = fs::write(HEADER, header)
    {
        println!("cargo::warning={HEADER} is stale and cannot be written: {reason}");
    }
}
