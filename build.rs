//! HiGHS counts the processor's cores at every solve, only to log that. On Linux it reads two files for each, which takes
//! longer than a small program does. So the linker sends that question to `src/main.rs`.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|system| system == "linux") {
        println!("cargo::rustc-link-arg-bins=-Wl,--wrap=_ZN5highs8parallel20available_core_countEv");
    }
}
