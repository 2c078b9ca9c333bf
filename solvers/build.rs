//! `z3-sys` asks the linker for `libz3`. Its functions are defined in `src/z3/library.rs`, so an empty archive answers,
//! and the build needs no Z3.

use std::{env, fs, io, path::Path};

fn main() -> io::Result<()> {
    let folder = env::var("OUT_DIR").map_err(io::Error::other)?;
    fs::write(Path::new(&folder).join("libz3.a"), "!<arch>\n")?;
    println!("cargo::rustc-link-search=native={folder}");
    println!("cargo::rerun-if-changed=build.rs");
    Ok(())
}
