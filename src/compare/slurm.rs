//! A Slurm array script that runs one shard in each task.

use super::CompareArgs;
use super::experiment::{Experiment, Run};
use super::runner::{most_megabytes, most_time};
use crate::console::{Exit, Result};
use std::ffi::{OsStr, OsString};

/// Memory and time asked for beyond the limits of runs and validation, for `compare` itself and its tables.
const SPARE_MEGABYTES: u64 = 256;
const SPARE_MINUTES: f64 = 10.0;

fn quoted(word: &OsStr) -> Result<String> {
    let quoted = word.to_str().and_then(|word| shlex::try_quote(word).ok());
    quoted.map(Into::into).ok_or_else(|| Exit::Usage.because(format!("{} cannot be put in a script", word.display())))
}

/// The value of a run's last `--threads`, which is the one that counts. Another planner's command is read likewise.
fn threads(run: &Run) -> u32 {
    let task_flags = if run.setting.external { &[][..] } else { &run.task.flags };
    let words: Vec<&str> = task_flags.iter().chain(&run.setting.words).map(String::as_str).collect();
    let value = |at: usize| match words[at] {
        "--threads" => words.get(at + 1).copied(),
        word => word.strip_prefix("--threads="),
    };
    (0..words.len()).rev().find_map(value).and_then(|value| value.parse().ok()).unwrap_or(1)
}

pub fn script(
    experiment: &Experiment,
    args: &CompareArgs,
    command_line: &[OsString],
    shards: u16,
    runs: &[Run],
) -> Result<String> {
    let lost = |cause| Exit::Internal.because(format!("cannot find this program or its folder: {cause}"));
    let (program, folder) = (std::env::current_exe().map_err(lost)?, std::env::current_dir().map_err(lost)?);
    let mut words =
        vec![quoted(program.as_os_str())?, "compare".to_owned(), format!("--shard \"$SLURM_ARRAY_TASK_ID/{shards}\"")];
    let mut rest = command_line.iter().skip(2);
    while let Some(word) = rest.next() {
        if word == "--slurm" {
            rest.next();
        } else if !word.as_encoded_bytes().starts_with(b"--slurm=") {
            words.push(quoted(word)?);
        }
    }
    let rounds = runs.len().div_ceil(usize::from(shards) * usize::from(args.jobs));
    let minutes = (rounds as f64 * most_time(experiment).as_secs_f64() / 60.0 + SPARE_MINUTES).ceil();
    let megabytes = most_megabytes(experiment).saturating_mul(args.jobs.into()).saturating_add(SPARE_MEGABYTES);
    let cpus = u64::from(args.jobs) * u64::from(runs.iter().map(threads).fold(1, u32::max));
    Ok(format!(
        "#!/bin/sh\n#SBATCH --job-name=hyplan-compare\n#SBATCH --array=1-{shards}\n#SBATCH --cpus-per-task={cpus}\n\
         #SBATCH --mem={megabytes}M\n#SBATCH --time={minutes}\n\
         # All shards write to one folder. When they are done, the same command without --shard writes the whole table.\n\
         set -eu\ncd {}\nexec {}\n",
        quoted(folder.as_os_str())?,
        words.join(" "),
    ))
}
