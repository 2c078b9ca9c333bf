//! The flags of `plan`, `validate` and `simulate`.

use clap::Args;
use clap::builder::PossibleValuesParser;
use hyplan::{Heuristic, Integrator, Part, Room, Search, Variation, ZeroCrossing};
use std::path::{Path, PathBuf};

fn number(text: &str, least: f64) -> Result<f64, String> {
    let value = text.parse::<f64>().ok().filter(|value| (least..=1e12).contains(value));
    value.ok_or_else(|| format!("expected a number from {least:e} to 1e12"))
}

pub fn positive(text: &str) -> Result<f64, String> {
    number(text, 1e-12)
}

fn not_negative(text: &str) -> Result<f64, String> {
    number(text, 0.0)
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Data")]
pub struct DataArgs {
    /// Timed initial fluents from a CSV file: a column of times, and one for each ground fluent. May be repeated
    #[arg(long, value_name = "FILE", requires = "problem")]
    pub series: Vec<PathBuf>,
    /// The function @NAME, of one or two arguments, by linear interpolation in a CSV file. May be repeated
    #[arg(long, value_parser = table, value_name = "NAME=FILE", requires = "problem")]
    pub table: Vec<(String, PathBuf)>,
}

fn table(text: &str) -> Result<(String, PathBuf), String> {
    let parts = text.split_once('=').filter(|(name, file)| !name.is_empty() && !file.is_empty());
    parts.map(|(name, file)| (name.to_owned(), file.into())).ok_or_else(|| "expected NAME=FILE".to_owned())
}

impl DataArgs {
    pub fn inputs(&self) -> impl Iterator<Item = &Path> {
        self.series.iter().chain(self.table.iter().map(|table| &table.1)).map(PathBuf::as_path)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Dynamics")]
pub struct DynamicsArgs {
    /// How the state is advanced
    #[arg(long, value_enum, default_value_t, value_name = "NAME")]
    pub integrator: Integrator,
    /// How crossings are found
    #[arg(long, value_enum, default_value_t, value_name = "NAME")]
    pub zero_crossing: ZeroCrossing,
    /// Δmax, the longest wait [default: derived from the task; a replay needs none]
    #[arg(long, value_parser = positive, value_name = "T", allow_negative_numbers = true)]
    pub delta_max: Option<f64>,
    /// Discrete time, as in ENHSP and Nyx: actions lie on multiples of D, and each step is one explicit Euler step
    #[arg(long, value_parser = positive, value_name = "D", allow_negative_numbers = true,
        conflicts_with_all = ["integrator", "zero_crossing", "delta_min", "delta_z", "delta_h"])]
    pub time_step: Option<f64>,
    /// Δmin: approximate a sliding mode by holding each mode for this long; 0 forbids sliding [default: follow the
    /// sliding motion itself]
    #[arg(long, value_parser = not_negative, value_name = "T", allow_negative_numbers = true)]
    pub delta_min: Option<f64>,
    /// Δz, the step of a fixed-step integrator, and the longest of an adaptive one [default: Δmax/10]
    #[arg(long, value_parser = positive, value_name = "T", allow_negative_numbers = true)]
    pub delta_z: Option<f64>,
    /// Δh, the step at which crossings are sampled [default: Δz/10]
    #[arg(long, value_parser = positive, value_name = "T", allow_negative_numbers = true)]
    pub delta_h: Option<f64>,
}

/// A margin, with the name that it is for if it has one.
fn margin(text: &str) -> Result<(Option<String>, f64), String> {
    let (name, value) = text.rsplit_once('=').map_or((None, text), |(name, value)| (Some(name.to_owned()), value));
    Ok((name, not_negative(value)?))
}

#[derive(Args)]
#[command(next_help_heading = "Room")]
pub struct RoomArgs {
    /// Keep every inequality in a constraint or the goal M inside its boundary. NAME=M is for one constraint, for `goal`,
    /// or for a durative action's `over all`. May be repeated
    #[arg(long, value_parser = margin, value_delimiter = ',', value_name = "[NAME=]M", allow_negative_numbers = true)]
    margin: Vec<(Option<String>, f64)>,
    /// Stay valid when any one instant moves by S, either way
    #[arg(long, value_parser = positive, value_name = "S", allow_negative_numbers = true, conflicts_with = "time_step")]
    slip: Option<f64>,
    /// Put every action on a multiple of G. Time stays continuous
    #[arg(long, value_parser = positive, value_name = "G", allow_negative_numbers = true, conflicts_with = "time_step")]
    time_grid: Option<f64>,
    /// Keep instants that switch the same thing at least D apart
    #[arg(long, value_parser = positive, value_name = "D", allow_negative_numbers = true, conflicts_with = "time_step")]
    min_gap: Option<f64>,
    /// Stay valid for any initial value of a fluent within a distance of the stated one: '(drag)=5%' or '(outside)=0.5'. May be
    /// repeated
    #[arg(long, value_name = "FLUENT=D")]
    pub vary: Vec<Variation>,
    /// Prove the verdict in interval arithmetic, for all values of --vary. `plan` then prints only a proved plan
    #[arg(long)]
    pub prove: bool,
}

impl RoomArgs {
    pub fn room(&self) -> Room {
        let mut room = Room::default();
        room.margin = self.margin.iter().rfind(|one| one.0.is_none()).map(|one| one.1);
        room.margins = self.margin.iter().filter_map(|(name, margin)| Some((name.clone()?, *margin))).collect();
        room.slip = self.slip;
        room.time_grid = self.time_grid;
        room.min_gap = self.min_gap;
        room
    }
}

#[derive(Args)]
#[command(next_help_heading = "Showing the plan")]
pub struct ShowArgs {
    /// Write the states along the plan: JSON if FILE ends in .json, and CSV otherwise
    #[arg(long, value_name = "FILE")]
    pub trace: Option<PathBuf>,
    /// Write a figure, in SVG
    #[arg(long, value_name = "FILE")]
    pub plot: Option<PathBuf>,
    /// Write one self-contained HTML page
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,
    /// The fluents to draw over time, such as 'x boat,y boat' [default: those that change]
    #[arg(long, value_name = "FLUENTS", value_delimiter = ',')]
    pub fluents: Vec<String>,
    /// The two fluents in whose plane the path is drawn [default: two that the goal reads]
    #[arg(long, value_name = "X,Y", value_parser = pair)]
    pub plane: Option<(String, String)>,
}

fn pair(text: &str) -> Result<(String, String), String> {
    let names = text.split_once(',').filter(|(_, second)| !second.contains(','));
    names
        .map(|(x, y)| (x.to_owned(), y.to_owned()))
        .ok_or_else(|| "expected two fluents, such as 'x boat,y boat'".to_owned())
}

impl ShowArgs {
    pub fn outputs(&self) -> impl Iterator<Item = &Path> {
        [&self.trace, &self.plot, &self.report].into_iter().filter_map(Option::as_deref)
    }
}

#[derive(Args)]
pub struct PlanArgs {
    /// The domain file
    pub domain: PathBuf,
    /// The problem file
    pub problem: PathBuf,

    /// How the state space is explored
    #[arg(long, value_enum, default_value_t, value_name = "NAME", help_heading = "Search")]
    pub search: Search,
    /// The only estimate to use [default: the portfolio's own mix, and crpg-smt for other searches]
    #[arg(long, value_enum, value_name = "NAME", help_heading = "Search")]
    pub heuristic: Option<Heuristic>,
    /// The weight of the estimate in wastar [default: 3]
    #[arg(long, value_parser = positive, value_name = "W", help_heading = "Search")]
    pub weight: Option<f64>,
    /// Go on improving the metric, or the end time, until the time limit or Ctrl-C
    #[arg(long, help_heading = "Search", conflicts_with = "no_validate")]
    pub anytime: bool,
    /// End --anytime once the cost is known to be within this share of the optimum, as 0.01 for 1% [default: 0.0001]
    #[arg(long, value_parser = not_negative, value_name = "G", help_heading = "Search", requires = "anytime", allow_negative_numbers = true)]
    pub gap: Option<f64>,
    /// Improve this plan or, if it is not valid, repair it
    #[arg(long, value_name = "PLAN", help_heading = "Search", conflicts_with = "no_validate")]
    pub start_from: Option<PathBuf>,
    /// Keep interfering happenings at least E apart, as standard PDDL+ and VAL require; 0 for no separation [default:
    /// 0.01 with durative actions or PDDL3, where a plan allows it, and otherwise 0]
    #[arg(long, value_parser = not_negative, value_name = "E", help_heading = "Search", allow_negative_numbers = true)]
    pub epsilon: Option<f64>,
    /// Run this many different searches at once; only one is reproducible
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=256), value_name = "N", help_heading = "Search")]
    pub threads: u16,
    /// The seed of all random choices
    #[arg(long, default_value_t = 0, value_name = "N", help_heading = "Search")]
    pub seed: u64,

    /// Stop after this many seconds
    #[arg(long, value_parser = not_negative, value_name = "S", help_heading = "Limits", allow_negative_numbers = true)]
    pub time_limit: Option<f64>,
    /// Stop before the process holds this much memory
    #[arg(long, value_parser = clap::value_parser!(u64).range(1..), value_name = "MB", help_heading = "Limits")]
    pub memory_limit: Option<u64>,

    /// How the plan is written, on standard output and in --output
    #[arg(long, value_enum, default_value_t, value_name = "NAME", help_heading = "Output")]
    pub format: hyplan::Format,
    /// Also write the plan here. The file is not created if there is no plan
    #[arg(long, short, value_name = "FILE", help_heading = "Output")]
    pub output: Option<PathBuf>,
    /// Write the figures of the run, as JSON
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    pub stats: Option<PathBuf>,
    /// Print no warnings, progress or summary
    #[arg(long, short, help_heading = "Output")]
    pub quiet: bool,

    /// The LP back end [default: highs for the CRPG, and a built-in dense simplex method for times and controls]
    #[arg(long, value_parser = PossibleValuesParser::new(hyplan::lp_solvers()), value_name = "NAME", help_heading = "Experiments")]
    pub lp_solver: Option<String>,
    /// Send every layer of the CRPG to the solvers, even where the answer is known
    #[arg(long, help_heading = "Experiments")]
    pub no_shortcuts: bool,
    /// Write the CRPG's problems for one node, or the models of --search milp and smt, as LP and SMT-LIB files
    #[arg(long, value_name = "FOLDER", help_heading = "Experiments")]
    pub dump_problems: Option<PathBuf>,
    /// That node, counted in the order of evaluation; 0 is the initial state
    #[arg(long, default_value_t = 0, value_name = "N", requires = "dump_problems", help_heading = "Experiments")]
    pub dump_node: u64,
    /// Switch these parts off
    #[arg(long, value_enum, value_delimiter = ',', value_name = "PARTS", help_heading = "Experiments")]
    pub without: Vec<Part>,
    /// Print the search's plan unchecked, and marked as such
    #[arg(long, help_heading = "Experiments")]
    pub no_validate: bool,

    #[command(flatten)]
    pub data: DataArgs,
    #[command(flatten)]
    pub room: RoomArgs,
    #[command(flatten)]
    pub dynamics: DynamicsArgs,
    #[command(flatten)]
    pub show: ShowArgs,
}

#[derive(Args)]
pub struct ReplayArgs {
    /// The domain file
    pub domain: PathBuf,
    /// The problem file
    pub problem: PathBuf,
    /// The plan file
    pub plan: PathBuf,
    /// Print the verdict as JSON
    #[arg(long)]
    pub json: bool,
    /// Also say how far each step's time may slip, earlier and later, before the plan fails
    #[arg(long)]
    pub robustness: bool,
    /// Also require interfering happenings to be at least E apart, as standard PDDL+ and VAL do
    #[arg(long, value_parser = positive, value_name = "E", allow_negative_numbers = true)]
    pub epsilon: Option<f64>,
    /// Give up after this many seconds, with the verdict "unknown" [default: about a minute's work]
    #[arg(long, value_parser = not_negative, value_name = "S", allow_negative_numbers = true)]
    pub time_limit: Option<f64>,
    #[command(flatten)]
    pub data: DataArgs,
    #[command(flatten)]
    pub room: RoomArgs,
    #[command(flatten)]
    pub dynamics: DynamicsArgs,
    #[command(flatten)]
    pub show: ShowArgs,
}
