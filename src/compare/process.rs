//! Running a command under limits on time and memory, with all that it starts.

use crate::console::resident_megabytes;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, ExitStatus};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

const POLL: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum End {
    Exited(i32),
    Signalled(i32),
    OutOfTime,
    OutOfMemory,
    Interrupted,
}

pub struct Finished {
    pub end: End,
    pub seconds: f64,
    pub megabytes: f64,
}

fn group_megabytes(group: i32) -> f64 {
    let entries = std::fs::read_dir("/proc").into_iter().flatten().flatten();
    let processes = entries.filter_map(|entry| entry.file_name().to_str()?.parse::<i32>().ok());
    // SAFETY: `getpgid` only reads.
    processes
        .filter(|&process| unsafe { libc::getpgid(process) } == group)
        .map(|process| resident_megabytes(process as u32))
        .sum()
}

fn kill_group(group: i32) {
    // SAFETY: the group is the one that was made for the child.
    unsafe { libc::killpg(group, libc::SIGKILL) };
}

pub fn run(
    command: &mut Command,
    limit: Duration,
    megabytes: u64,
    interrupt: &AtomicBool,
) -> std::io::Result<Finished> {
    #[cfg(target_os = "linux")]
    // SAFETY: `prctl` is safe between fork and exec. It ends the child if this process is killed.
    unsafe {
        command.pre_exec(|| {
            libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
            Ok(())
        });
    }
    let started = Instant::now();
    let group = command.process_group(0).stdin(std::process::Stdio::null()).spawn()?.id() as i32;
    let (done, finished) = mpsc::channel::<()>();
    std::thread::scope(|scope| {
        let guard = scope.spawn(move || {
            while finished.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout) {
                let end = match () {
                    () if interrupt.load(Relaxed) => End::Interrupted,
                    () if started.elapsed() > limit => End::OutOfTime,
                    () if group_megabytes(group) > megabytes as f64 => End::OutOfMemory,
                    () => continue,
                };
                kill_group(group);
                return Some(end);
            }
            None
        });
        // SAFETY: `rusage` is plain data, and `wait4` only fills in its two arguments.
        let (mut status, mut usage) = (0, unsafe { std::mem::zeroed::<libc::rusage>() });
        while unsafe { libc::wait4(group, &mut status, 0, &mut usage) } < 0 {
            let cause = std::io::Error::last_os_error();
            if cause.kind() != std::io::ErrorKind::Interrupted {
                return Err(cause);
            }
        }
        let (seconds, status) = (started.elapsed().as_secs_f64(), ExitStatus::from_raw(status));
        drop(done);
        kill_group(group);
        let own = status.code().map_or(End::Signalled(status.signal().unwrap_or(0)), End::Exited);
        let end = if interrupt.load(Relaxed) { End::Interrupted } else { guard.join().ok().flatten().unwrap_or(own) };
        Ok(Finished {
            end,
            seconds,
            megabytes: usage.ru_maxrss as f64 / if cfg!(target_os = "macos") { 1048576.0 } else { 1024.0 },
        })
    })
}
