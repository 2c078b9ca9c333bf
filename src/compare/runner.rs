//! Carrying out runs: plan in one process, validate in another, and save the row.

use super::experiment::{Experiment, Run};
use super::process::{self, End};
use super::rows::{FORMAT, Outcome, Row, Store};
use crate::console::{self, Exit, Result};
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::Value;
use std::ffi::OsString;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

/// A planner gets this long after its limit to write what it has.
const GRACE: Duration = Duration::from_secs(1);
const VALIDATION_LIMIT: Duration = Duration::from_secs(300);
/// Validation gets this much however little the planner had, so that a tight limit costs no verdict.
const LEAST_VALIDATION_MEGABYTES: u64 = 1024;

fn planning_limit(experiment: &Experiment) -> Duration {
    Duration::from_secs_f64(experiment.seconds) + GRACE
}

/// The longest that a run and then its validation may take.
pub fn most_time(experiment: &Experiment) -> Duration {
    planning_limit(experiment) + VALIDATION_LIMIT
}

/// The memory limit of validation, which is no less than that of the run before it.
pub fn most_megabytes(experiment: &Experiment) -> u64 {
    experiment.megabytes.max(LEAST_VALIDATION_MEGABYTES)
}

struct Runner<'a> {
    experiment: &'a Experiment,
    store: &'a Store,
    hyplan: PathBuf,
    interrupt: &'a AtomicBool,
}

/// A word of a command with its placeholders filled in. What is put in is never read again.
fn fill(mut word: &str, values: &[(&str, OsString)]) -> OsString {
    let mut filled = OsString::new();
    while let Some((at, (name, value))) =
        values.iter().filter_map(|entry| Some((word.find(entry.0)?, entry))).min_by_key(|found| found.0)
    {
        filled.push(&word[..at]);
        filled.push(value);
        word = &word[at + name.len()..];
    }
    filled.push(word);
    filled
}

fn read_json(path: &Path) -> Value {
    let value = std::fs::read(path).ok().and_then(|bytes| serde_json::from_slice(&bytes).ok());
    let _ = std::fs::remove_file(path);
    value.unwrap_or_default()
}

fn last_words(log: &Path) -> String {
    let text = String::from_utf8_lossy(&std::fs::read(log).unwrap_or_default()).into_owned();
    let line =
        text.lines().find(|line| line.starts_with("error")).or(text.lines().rfind(|line| !line.trim().is_empty()));
    line.unwrap_or_default().chars().take(200).collect()
}

impl Runner<'_> {
    fn command(&self, run: &Run, plan: &Path, stats: &Path, log: &File) -> std::io::Result<Command> {
        let (Run { task, setting, .. }, Experiment { seconds, megabytes, .. }) = (run, self.experiment);
        let [domain, problem] = [&task.domain, &task.problem].map(std::path::absolute);
        let (domain, problem) = (domain?, problem?);
        let mut command = Command::new(if setting.external { Path::new(&setting.words[0]) } else { &self.hyplan });
        command.stderr(log.try_clone()?);
        if setting.external {
            let (time, memory) = (seconds.to_string().into(), megabytes.to_string().into());
            let values = [
                ("{domain}", domain.into()),
                ("{problem}", problem.into()),
                ("{plan}", std::path::absolute(plan)?.into()),
                ("{time}", time),
                ("{memory}", memory),
                ("{step}", run.value_of("--time-step").unwrap_or_default().into()),
            ];
            command.args(setting.words[1..].iter().map(|word| fill(word, &values)));
            command.stdout(if setting.words.iter().any(|word| word.contains("{plan}")) {
                log.try_clone()?
            } else {
                File::create(plan)?
            });
        } else {
            command.arg("plan").arg(domain).arg(problem).args([
                "--quiet",
                &format!("--time-limit={seconds}"),
                &format!("--memory-limit={megabytes}"),
            ]);
            command.args(&task.flags).args(&setting.words).arg("--stats").arg(stats).stdout(File::create(plan)?);
        }
        Ok(command)
    }

    /// Fills in the verdict on a run's plan. `None` if it was interrupted.
    fn validate(&self, run: &Run, plan: &Path, mut row: Row) -> std::io::Result<Option<Row>> {
        let (answer, log) = (self.store.path(&run.key, "verdict"), self.store.path(&run.key, "log"));
        let mut command = Command::new(&self.hyplan);
        command.args(["validate", "--json"]);
        for flag in ["--time-step", "--delta-min"] {
            command.args(run.value_of(flag).map(|value| format!("{flag}={value}")));
        }
        for flag in ["--series", "--table", "--vary"] {
            command.args(run.values_of(flag).into_iter().map(|value| format!("{flag}={value}")));
        }
        command.arg("--").arg(&run.task.domain).arg(&run.task.problem).arg(plan);
        command.stdout(File::create(&answer)?).stderr(File::options().append(true).open(&log)?);
        let end = process::run(&mut command, VALIDATION_LIMIT, most_megabytes(self.experiment), self.interrupt)?.end;
        let verdict = read_json(&answer);
        row.outcome = match end {
            End::Interrupted => return Ok(None),
            End::Exited(code) if code == Exit::Success as i32 => Outcome::Valid,
            End::Exited(code) if code == Exit::Invalid as i32 => Outcome::Invalid,
            _ => Outcome::Undecided,
        };
        row.plan_duration = verdict["total_time"].as_f64();
        row.cost = verdict["cost"].as_f64();
        row.maximise = verdict["maximise"].as_bool();
        row.steps = verdict["steps"].as_u64();
        let remark = verdict["failure"]["message"].as_str().or(verdict["sliding"].as_str());
        row.message = if verdict.is_null() { last_words(&log) } else { remark.unwrap_or_default().to_owned() };
        Ok(Some(row))
    }

    fn attempt(&self, run: &Run) -> std::io::Result<Option<Row>> {
        let [plan, stats, log] = ["plan", "stats", "log"].map(|extension| self.store.path(&run.key, extension));
        // A killed attempt may have left these.
        [&plan, &stats].into_iter().for_each(|stale| drop(std::fs::remove_file(stale)));
        let mut command = self.command(run, &plan, &stats, &File::create(&log)?)?;
        let limit = planning_limit(self.experiment);
        let finished = process::run(&mut command, limit, self.experiment.megabytes, self.interrupt)?;
        let (figures, external) = (read_json(&stats), run.setting.external);
        let mut row = Row {
            format: FORMAT,
            family: run.task.family.clone(),
            task: run.task.name.clone(),
            setting: run.setting.name.clone(),
            seconds: finished.seconds,
            megabytes: finished.megabytes.round(),
            expanded: figures["expanded"].as_u64(),
            initial_h: figures["initial_h"].as_f64(),
            lp_calls: figures["lp_calls"].as_u64(),
            smt_calls: figures["smt_calls"].as_u64(),
            solver_seconds: figures["solver_seconds"].as_f64(),
            bound: figures["lower_bound"].as_f64().or(figures["upper_bound"].as_f64()),
            improvements: serde_json::from_value(figures["improvements"].clone()).unwrap_or_default(),
            exit_code: if let End::Exited(code) = finished.end { Some(code) } else { None },
            message: last_words(&log),
            order: run.order,
            key: run.key.clone(),
            ..Row::default()
        };
        let is = |exit: Exit| finished.end == End::Exited(exit as i32);
        row.outcome = match finished.end {
            End::Interrupted => return Ok(None),
            End::Exited(0) if plan.metadata().is_ok_and(|file| file.len() > 0) => {
                return self.validate(run, &plan, row);
            }
            End::OutOfTime => Outcome::OutOfTime,
            End::OutOfMemory => Outcome::OutOfMemory,
            End::Signalled(_) => Outcome::Crash,
            // Another planner's codes mean nothing here, and above all no proof.
            _ if external || is(Exit::NoPlan) => Outcome::NoPlan,
            _ if is(Exit::Unsolvable) => Outcome::Unsolvable,
            _ if is(Exit::OutOfTime) => Outcome::OutOfTime,
            _ if is(Exit::OutOfMemory) => Outcome::OutOfMemory,
            _ if is(Exit::Input) || is(Exit::Unsupported) || is(Exit::Usage) => Outcome::Refused,
            _ => Outcome::Crash,
        };
        Ok(Some(row))
    }
}

/// Carries out the runs, and says whether it got to the end without Ctrl-C.
pub fn run_all(experiment: &Experiment, runs: &[&Run], store: &Store, jobs: usize) -> Result<bool> {
    let hyplan = std::env::current_exe()
        .map_err(|cause| Exit::Internal.because(format!("cannot find this program: {cause}")))?;
    let (interrupt, next, bar) = (console::interrupt_flag(), AtomicUsize::new(0), ProgressBar::new(runs.len() as u64));
    let runner = Runner { experiment, store, hyplan, interrupt: &interrupt };
    bar.set_style(
        ProgressStyle::with_template("{bar:30} {pos}/{len} runs, {eta} left")
            .unwrap_or_else(|_| ProgressStyle::default_bar()),
    );
    let work = || -> Result<()> {
        while let Some(run) = runs.get(next.fetch_add(1, Relaxed)).filter(|_| !interrupt.load(Relaxed)) {
            // A command that cannot be started is the experiment's fault, and no result of the planner's.
            let row = runner
                .attempt(run)
                .map_err(|cause| Exit::Usage.because(format!("cannot run `{}`: {cause}", run.setting.name)))?;
            row.iter().try_for_each(|row| store.save(row))?;
            bar.inc(1);
        }
        Ok(())
    };
    let results: Vec<Result<()>> = std::thread::scope(|scope| {
        let workers: Vec<_> = (0..jobs.min(runs.len())).map(|_| scope.spawn(work)).collect();
        workers
            .into_iter()
            .map(|worker| worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect()
    });
    bar.finish_and_clear();
    results.into_iter().collect::<Result<()>>().map(|()| !interrupt.load(Relaxed))
}
