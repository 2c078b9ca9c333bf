//! The `hyplan` command. It uses the library's public interface and nothing else.

mod cli;
mod compare;
mod console;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// The cores that HiGHS may use. See `build.rs`.
#[cfg(target_os = "linux")]
#[unsafe(export_name = "__wrap__ZN5highs8parallel20available_core_countEv")]
extern "C" fn cores_for_highs() -> std::ffi::c_uint {
    1
}

fn main() {
    let run = || cli::run(std::env::args_os().collect());
    // A panic has printed its own message by now.
    let exit = std::panic::catch_unwind(run).unwrap_or(Ok(console::Exit::Internal)).unwrap_or_else(|failure| {
        console::say(&failure.message);
        failure.exit
    });
    let _ = std::io::Write::flush(&mut std::io::stdout());
    // SAFETY: nothing else is left to write. The allocator would now hand its pages back, one range at a time.
    unsafe { libc::_exit(exit as i32) }
}
