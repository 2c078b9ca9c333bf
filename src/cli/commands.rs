//! The subcommands.

use crate::compare::CompareArgs;
use crate::console::flags::{DataArgs, PlanArgs, ReplayArgs};
use clap::{Parser, Subcommand};
use std::path::PathBuf;

const EXAMPLES: &str = "\
Examples:
  hyplan domain.pddl problem.pddl
  hyplan domain.pddl problem.pddl --anytime --time-limit 10 --report plan.html
  hyplan domain.pddl problem.pddl --search gbfs --heuristic crpg-smt --delta-max 100
  hyplan validate domain.pddl problem.pddl found.plan --robustness
  hyplan compare domains/zermelo --search gbfs --heuristic aibr,crpg-smt

Exit codes:
   0 plan found, or valid     11 proved to have no plan    22 out of memory    31 bad input file
   1 plan invalid             12 no plan, and no proof     23 out of time      32 internal error
   2 bad command line         13 validator cannot decide                       34 unsupported feature";

/// A PDDL+ planner whose plans are valid in continuous time.
///
/// `hyplan DOMAIN PROBLEM` is short for `hyplan plan DOMAIN PROBLEM`.
#[derive(Parser)]
#[command(name = "hyplan", after_help = EXAMPLES, max_term_width = 120, arg_required_else_help = true)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
#[command(defer = true)]
pub enum Command {
    /// Find a plan
    #[command(after_help = EXAMPLES, args_override_self = true)]
    Plan(Box<PlanArgs>),
    /// Judge a plan by an accurate replay
    Validate(Box<ReplayArgs>),
    /// Replay a plan and show it: as CSV on standard output, or in the files named
    Simulate(Box<ReplayArgs>),
    /// Report every error and likely mistake in a model, and summarise it
    Check {
        /// The domain file
        domain: PathBuf,
        /// The problem file. Without it, the domain is checked alone
        problem: Option<PathBuf>,
        #[command(flatten)]
        data: DataArgs,
    },
    /// Run settings side by side, on one task or a suite
    Compare(Box<CompareArgs>),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
    /// Write the man pages into a folder
    Man { folder: PathBuf },
}
