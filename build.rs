//! How the command is linked on Linux. Neither choice reaches programs that use the library.

use std::path::{Path, PathBuf};
use std::process::Command;

/// Loading libstdc++ takes a quarter of the time that a small task does, so the linker is shown its archive first.
fn link_cpp_statically(out: &Path) -> Option<()> {
    let compiler = std::env::var_os("CXX").unwrap_or_else(|| "c++".into());
    let answer = Command::new(compiler).arg("-print-file-name=libstdc++.a").output().ok()?;
    let archive = PathBuf::from(String::from_utf8(answer.stdout).ok()?.trim());
    std::fs::copy(Some(archive).filter(|path| path.is_absolute())?, out.join("libstdc++.a")).ok()?;
    println!("cargo::rustc-link-arg-bins=-L{}", out.display());
    Some(())
}

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    let variable = |name: &str| std::env::var(name).unwrap_or_default();
    // Zig, which links the wheel, has a C++ library of its own, and cannot wrap a symbol.
    if variable("CARGO_CFG_TARGET_OS") != "linux" || variable("RUSTC_LINKER").contains("zigcc") {
        return;
    }
    // HiGHS counts the processor's cores at every solve, only to log that. It reads two files for each, which takes longer
    // than a small program does. So that question goes to `src/main.rs`.
    println!("cargo::rustc-link-arg-bins=-Wl,--wrap=_ZN5highs8parallel20available_core_countEv");
    if variable("HOST") == variable("TARGET") {
        link_cpp_statically(Path::new(&variable("OUT_DIR")));
    }
}
