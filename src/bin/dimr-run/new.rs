//! `dimr-run new`: the river example, as a project to start from.

use std::fs;
use std::io;
use std::path::Path;
use std::process::Command;

macro_rules! from_the_example {
    ($($name:literal),*) => {
        [$(($name, include_str!(concat!("../../../examples/river/", $name)))),*]
    };
}

const FILES: [(&str, &str); 15] = from_the_example![
    "README.md",
    "Makefile",
    ".gitignore",
    "dimr_config.xml",
    "partitioned.xml",
    "river/reach.txt",
    "controller/tuning.txt",
    "kernels/bmi.h",
    "kernels/river.c",
    "kernels/reach.c",
    "kernels/reach.h",
    "kernels/partition.h",
    "kernels/partition_serial.c",
    "kernels/partition_mpi.c",
    "kernels/level_controller.cpp"
];

fn write(folder: &Path) -> io::Result<()> {
    if folder.read_dir().is_ok_and(|mut entries| entries.next().is_some()) {
        return Err(io::Error::other("it is not empty"));
    }
    FILES.iter().try_for_each(|(name, text)| {
        let path = folder.join(name);
        fs::create_dir_all(path.parent().unwrap_or(folder)).and_then(|()| fs::write(path, text))
    })
}

pub fn create(folder: &Path) -> bool {
    let shown = folder.display();
    if let Err(reason) = write(folder) {
        eprintln!(
            "dimr-run: error: cannot write a project to {shown}: {reason}. Name a new folder"
        );
        return false;
    }
    let status = Command::new("make").arg("-s").current_dir(folder).status();
    let first = if status.is_ok_and(|status| status.success()) {
        ""
    } else {
        "Its two kernels take make, and a C and a C++ compiler: run make there first. "
    };
    println!("Wrote a river with a controlled weir to {shown}. {first}In that folder, run:");
    println!("  dimr-run --report report.html dimr_config.xml");
    true
}
