//! Whether a DLL's C++ objects can be used from here.
//!
//! Windows has several ABIs for virtual calls and for `std::string`, and each C library has its own
//! heap. We call as MinGW's GCC does, and free a model's strings with `msvcrt.dll`.

use std::path::Path;

use object::Object;

use crate::error::{Error, Result};

/// Refuses a DLL that does not use both libstdc++ and `msvcrt.dll`, since calling it would crash.
pub fn check(file: &Path) -> Result<()> {
    let bytes = std::fs::read(file).unwrap_or_default();
    let parsed = object::File::parse(&*bytes).ok();
    let imports = parsed.iter().flat_map(|it| it.imports()).flatten().map_while(|it| it.ok());
    let needed: Vec<_> =
        imports.map(|it| String::from_utf8_lossy(it.library()).to_lowercase()).collect();
    let needs = |start: &str| needed.iter().any(|name| name.starts_with(start));
    // A static libstdc++ brings the names of its own exception types, which stripping leaves.
    let holds = |text: &[u8]| bytes.windows(text.len()).any(|window| window == text);
    let problem = if needs("vcruntime") || needs("msvcp") {
        "was built by Microsoft's or Intel's compiler"
    } else if !needs("libstdc++") && !holds(b"N9__gnu_cxx") {
        "does not use GCC's C++ library"
    } else if !needs("msvcrt.") || needs("api-ms-win-crt-") || needs("ucrtbase") {
        "uses another C library than msvcrt.dll"
    } else {
        return Ok(());
    };
    Err(Error::invalid(format!("{} {problem}, {}", file.display(), super::cxx::USE_THE_SHIM)))
}
