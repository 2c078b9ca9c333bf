//! `hyplan compare`: tasks against settings, each run in a process of its own, with tables and plots.

mod experiment;
mod plots;
mod process;
mod quality;
mod rows;
mod runner;
mod slurm;
mod tables;

use crate::console::{Exit, Result, files, flags::positive, say};
use experiment::Experiment;
use rows::{Row, Store};
use std::ffi::OsString;
use std::path::{Path, PathBuf};

const EXAMPLES: &str = "\
Examples:
  hyplan compare domain.pddl problem.pddl --search gbfs --heuristic aibr,crpg-lp,crpg-smt
  hyplan compare domains --integrator euler,rk22 --zero-crossing sampled,exact --jobs 2
  hyplan compare domains --setting 'default=' --planner 'other=./other {domain} {problem} {plan}'
  hyplan compare suite.toml --shard 1/4 --out part1
  hyplan compare --merge part1 part2 part3 part4 --out results";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct CompareArgs {
    /// DOMAIN PROBLEM..., folders of tasks, or one suite in TOML; with --merge, folders of results
    #[arg(required = true)]
    inputs: Vec<PathBuf>,

    /// Searches to compare
    #[arg(long, value_delimiter = ',', value_name = "NAMES", help_heading = "Settings")]
    search: Vec<String>,
    /// Heuristics to compare
    #[arg(long, value_delimiter = ',', value_name = "NAMES", help_heading = "Settings")]
    heuristic: Vec<String>,
    /// LP back ends to compare
    #[arg(long, value_delimiter = ',', value_name = "NAMES", help_heading = "Settings")]
    lp_solver: Vec<String>,
    /// Integrators to compare
    #[arg(long, value_delimiter = ',', value_name = "NAMES", help_heading = "Settings")]
    integrator: Vec<String>,
    /// Crossing methods to compare
    #[arg(long, value_delimiter = ',', value_name = "NAMES", help_heading = "Settings")]
    zero_crossing: Vec<String>,
    /// Plan in discrete time with each of these steps. Every plan is then judged that way, a peer's too
    #[arg(long, value_delimiter = ',', value_name = "STEPS", help_heading = "Settings")]
    time_step: Vec<String>,
    /// Values of any other flag of `plan`, such as delta-max=1,10
    #[arg(long, value_parser = assignment, value_name = "FLAG=VALUES", help_heading = "Settings")]
    grid: Vec<(String, String)>,
    /// A named list of flags of `plan`. Each is run at every point of the grid
    #[arg(long, value_parser = assignment, value_name = "NAME=FLAGS", help_heading = "Settings")]
    setting: Vec<(String, String)>,
    /// Another planner's command, with {domain}, {problem}, {plan}, {time}, {memory} and {step}. Without {plan}, its
    /// standard output is the plan. No shell reads it
    #[arg(long, value_parser = assignment, value_name = "NAME=COMMAND", help_heading = "Settings")]
    planner: Vec<(String, String)>,

    /// Seconds for each run [default: 20]
    #[arg(long, value_parser = positive, value_name = "S", help_heading = "Runs")]
    time_limit: Option<f64>,
    /// Memory for each run [default: 4096]
    #[arg(long, value_parser = clap::value_parser!(u64).range(1..), value_name = "MB", help_heading = "Runs")]
    memory_limit: Option<u64>,
    /// Runs at once
    #[arg(long, short, default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..), value_name = "N", help_heading = "Runs")]
    jobs: u16,
    /// The folder of results. Runs that it already holds are not repeated
    #[arg(long, default_value = "results", value_name = "FOLDER", help_heading = "Runs")]
    out: PathBuf,
    /// The best known costs, in a CSV file with the columns family, task and cost. Quality is against these and the best run
    #[arg(long, value_name = "FILE", help_heading = "Runs")]
    known: Option<PathBuf>,

    /// Do only the I-th of N equal parts of the runs, from 1
    #[arg(long, value_parser = shard, value_name = "I/N", help_heading = "Several machines")]
    shard: Option<(usize, usize)>,
    /// Gather the rows of the folders given, and write their tables
    #[arg(long, help_heading = "Several machines", conflicts_with_all = ["shard", "slurm"])]
    merge: bool,
    /// Run nothing, and print a Slurm array script with this many shards
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..), value_name = "N", help_heading = "Several machines", conflicts_with = "shard")]
    slurm: Option<u16>,
}

fn assignment(text: &str) -> std::result::Result<(String, String), String> {
    let parts = text.split_once('=').filter(|parts| !parts.0.is_empty());
    parts.map(|(name, value)| (name.to_owned(), value.to_owned())).ok_or_else(|| "expected NAME=VALUE".to_owned())
}

fn shard(text: &str) -> std::result::Result<(usize, usize), String> {
    let parts = text.split_once('/').and_then(|(index, count)| Some((index.parse().ok()?, count.parse().ok()?)));
    parts
        .filter(|&(index, count)| (1..=count).contains(&index))
        .ok_or_else(|| "expected I/N, with I from 1 to N".to_owned())
}

fn report(folder: &Path, rows: &mut [Row], known: &quality::Known) -> Result<()> {
    quality::score(rows, known);
    let markdown = tables::markdown(rows);
    let drawn =
        |plot: plots::Drawn| plot.map_err(|cause| Exit::Internal.because(format!("cannot draw a plot: {cause}")));
    for (name, text) in [
        ("results.csv", &rows::csv(rows)),
        ("results.json", &rows::json(rows)),
        ("table.md", &markdown),
        ("table.tex", &tables::latex(rows)),
        ("cactus.svg", &drawn(plots::cactus(rows))?),
        ("scatter.svg", &drawn(plots::scatter(rows))?),
    ] {
        files::write(&folder.join(name), text)?;
    }
    if rows.iter().any(|row| !row.improvements.is_empty()) {
        files::write(&folder.join("cost.svg"), &drawn(plots::costs(rows))?)?;
    }
    files::print(&markdown)
}

pub fn run(args: &CompareArgs, command_line: &[OsString]) -> Result<Exit> {
    let known = args.known.as_deref().map(quality::read_known).transpose()?.unwrap_or_default();
    if args.merge {
        let mut rows = rows::merged(&args.inputs)?;
        let store = Store::create(&args.out)?;
        rows.iter().try_for_each(|row| store.save(row))?;
        return report(&args.out, &mut rows, &known).map(|()| Exit::Success);
    }
    let experiment = Experiment::of(args)?;
    let runs = experiment.runs()?;
    if let Some(shards) = args.slurm {
        return files::print(&slurm::script(&experiment, args, command_line, shards, &runs)?).map(|()| Exit::Success);
    }
    let store = Store::create(&args.out)?;
    let (index, count) = args.shard.unwrap_or((1, 1));
    let mut pending = Vec::new();
    for run in runs.iter().skip(index - 1).step_by(count) {
        pending.extend(store.load(run)?.is_none().then_some(run));
    }
    let finished = runner::run_all(&experiment, &pending, &store, args.jobs.into())?;
    let mut rows: Vec<Row> = runs.iter().filter_map(|run| store.load(run).transpose()).collect::<Result<_>>()?;
    report(&args.out, &mut rows, &known)?;
    say(&format!("{} of {} runs are in {}", rows.len(), runs.len(), args.out.display()));
    if finished { Ok(Exit::Success) } else { Err(Exit::NoPlan.because("interrupted; the same command resumes")) }
}
