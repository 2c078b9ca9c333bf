//! Reading the command line, and running its subcommand.

mod commands;
mod planning;

use crate::console::flags::{ReplayArgs, ShowArgs};
use crate::console::{Exit, Result, files, say};
use clap::{CommandFactory, FromArgMatches};
use commands::{Cli, Command};
use hyplan::{Loader, Simulation, ValidateOptions, View};
use std::ffi::OsString;
use std::path::Path;

fn command() -> clap::Command {
    let solvers: Vec<String> =
        hyplan::solver_versions().iter().map(|(name, version)| format!("{name} {version}")).collect();
    let version: &'static str = format!("{} ({})", env!("CARGO_PKG_VERSION"), solvers.join(", ")).leak();
    Cli::command().version(version)
}

/// Whether the first argument is meant as a subcommand, perhaps a misspelt one, and not as the start of `plan`'s.
fn names_subcommand(word: &OsString) -> bool {
    let Some(word) = word.to_str().filter(|word| !word.ends_with(".pddl")) else { return false };
    if word == "plan" {
        return true;
    }
    let command = Cli::command();
    let mut names = command.get_subcommands().map(clap::Command::get_name).chain(["help"]);
    ["-h", "--help", "-V", "--version"].contains(&word)
        || names.any(|name| {
            name == word
                || (strsim::osa_distance(name, word) <= 2 && !word.starts_with('-') && !Path::new(word).exists())
        })
}

pub fn run(mut arguments: Vec<OsString>) -> Result<Exit> {
    if arguments.get(1).is_some_and(|first| !names_subcommand(first)) {
        arguments.insert(1, "plan".into());
    }
    // Only the version needs Z3, which is slow to load.
    let is_version = arguments.get(1).is_some_and(|first| first == "-V" || first == "--version");
    let parser = if is_version { command() } else { Cli::command().version(env!("CARGO_PKG_VERSION")) };
    let cli = match parser.try_get_matches_from(&arguments).and_then(|matches| Cli::from_arg_matches(&matches)) {
        Ok(cli) => cli,
        Err(refusal) => {
            let _ = refusal.print();
            return Ok(if refusal.use_stderr() { Exit::Usage } else { Exit::Success });
        }
    };
    match cli.command {
        Command::Plan(args) => return planning::run(&args),
        Command::Validate(args) => return replay(&args, false),
        Command::Simulate(args) => return replay(&args, true),
        Command::Compare(args) => return crate::compare::run(&args, &arguments),
        Command::Check { domain, problem, data } => {
            let summary = match problem {
                Some(problem) => files::problem(Loader::new(), &domain, &problem, &data)?.check()?,
                None => Loader::new().check_domain(files::source(&domain)?)?,
            };
            files::warn(&summary.warnings);
            files::print(&summary.to_string())?;
        }
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut command(), "hyplan", &mut script);
            files::print(&String::from_utf8_lossy(&script))?;
        }
        Command::Man { folder } => {
            files::create_folder(&folder)?;
            clap_mangen::generate_to(command(), folder)
                .map_err(|cause| Exit::Internal.because(format!("cannot write the man pages: {cause}")))?;
        }
    }
    Ok(Exit::Success)
}

/// Writes the files that show a plan. All are drawn before any is written.
fn show(simulation: &Simulation, args: &ShowArgs) -> Result<()> {
    let mut view = View::default();
    (view.fluents, view.plane) = (args.fluents.clone(), args.plane.clone());
    let is_json = |path: &Path| path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("json"));
    let trace =
        args.trace.as_ref().map(|path| (path, if is_json(path) { simulation.json() } else { simulation.csv() }));
    let plot = args.plot.as_ref().map(|path| simulation.svg(&view).map(|text| (path, text))).transpose()?;
    let report = args.report.as_ref().map(|path| simulation.html(&view).map(|text| (path, text))).transpose()?;
    [trace, plot, report].into_iter().flatten().try_for_each(|(path, text)| files::write(path, &text))
}

fn replay(args: &ReplayArgs, simulating: bool) -> Result<Exit> {
    let inputs: Vec<&Path> = [&*args.domain, &args.problem, &args.plan].into_iter().chain(args.data.inputs()).collect();
    files::check_outputs(&inputs, args.show.outputs())?;
    let problem = files::problem(Loader::new(), &args.domain, &args.problem, &args.data)?;
    files::warn(problem.warnings());
    let (plan, mut options, dynamics) = (files::plan(&args.plan)?, ValidateOptions::default(), &args.dynamics);
    (options.integrator, options.zero_crossing, options.robustness) =
        (dynamics.integrator, dynamics.zero_crossing, args.robustness);
    (options.delta_max, options.delta_min) = (dynamics.delta_max, dynamics.delta_min);
    (options.delta_z, options.delta_h) = (dynamics.delta_z, dynamics.delta_h);
    (options.epsilon, options.time_step) = (args.epsilon, dynamics.time_step);
    options.room = args.room.room();
    options.vary.clone_from(&args.room.vary);
    options.prove = args.room.prove;
    options.time_limit = args.time_limit.map(std::time::Duration::from_secs_f64);
    let has_files = args.show.outputs().next().is_some();
    let validation = if simulating || has_files {
        let simulation = problem.simulate(&plan, &options)?;
        show(&simulation, &args.show)?;
        if !has_files && !args.json {
            files::warn(&simulation.validation().warnings);
            files::print(&simulation.csv())?;
            say(simulation.validation().to_string().trim_end());
            return Ok(simulation.validation().verdict.into());
        }
        simulation.validation().clone()
    } else {
        problem.validate(&plan, &options)?
    };
    files::warn(&validation.warnings);
    files::print(&if args.json { files::json(&validation) } else { validation.to_string() })?;
    Ok(validation.verdict.into())
}
