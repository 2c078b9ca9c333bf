//! Small random tasks and plans. Every number is a count of quarters, so ties are common and are exact.

use proptest::prelude::*;
use proptest::{collection, option, sample};

pub const VARIABLES: usize = 3;
pub const FACTS: usize = 3;
pub const ACTIONS: usize = 3;
/// The levels that a task's comparisons share.
const LEVELS: usize = 5;

pub type Quarters = i64;

/// A sum of variables, and the constant that it is compared with.
#[derive(Clone, Debug, PartialEq)]
pub struct Level {
    pub weights: [i64; VARIABLES],
    pub constant: Quarters,
}

#[derive(Clone, Debug)]
pub enum Condition {
    Fact(usize, bool),
    Compare(&'static str, usize),
    All(Vec<Condition>),
    Any(Vec<Condition>),
}

/// A constant, and perhaps a variable with its weight.
#[derive(Clone, Copy, Debug)]
pub struct Amount(pub Quarters, pub Option<(usize, i64)>);

#[derive(Clone, Debug)]
pub struct Effect {
    pub fact: (usize, bool),
    /// A variable, and whether it is assigned the first amount or else increased by each.
    pub update: Option<(usize, bool, Vec<Amount>)>,
}

#[derive(Clone, Debug)]
pub struct Process {
    pub condition: Condition,
    pub rate: (usize, Amount),
}

#[derive(Clone, Debug)]
pub struct Durative {
    pub duration: Quarters,
    /// Its condition is the `over all` one.
    pub process: Process,
    pub end: Effect,
}

#[derive(Clone, Debug)]
pub struct Model {
    pub facts: [bool; FACTS],
    pub values: [Quarters; VARIABLES],
    pub levels: Vec<Level>,
    pub actions: Vec<(Condition, Effect)>,
    /// An event needs the opposite of the fact that it sets.
    pub events: Vec<(Condition, Effect)>,
    pub processes: Vec<Process>,
    pub durative: Durative,
    pub constraint: Option<Condition>,
    pub literal: Option<(Quarters, usize, bool)>,
    pub goal: Condition,
}

/// Steps in order of time. The action after the last instantaneous one is the durative one.
#[derive(Clone, Debug)]
pub struct Plan {
    pub steps: Vec<(Quarters, usize)>,
    pub end: Quarters,
}

fn level() -> impl Strategy<Value = Level> {
    (0..VARIABLES, 1..VARIABLES, sample::select(&[0, 0, 0, 1, -1, 2][..]), -8..24_i64).prop_map(
        |(first, offset, weight, halves)| {
            let mut weights = [0; VARIABLES];
            weights[first] = 1;
            weights[(first + offset) % VARIABLES] = weight;
            Level { weights, constant: 2 * halves }
        },
    )
}

fn fact() -> impl Strategy<Value = Condition> {
    (0..FACTS, any::<bool>()).prop_map(|(fact, value)| Condition::Fact(fact, value))
}

fn condition() -> impl Strategy<Value = Condition> {
    let relation = || sample::select(&["<", "<=", "<=", "=", ">=", ">=", ">"][..]);
    let comparison = || (relation(), 0..LEVELS).prop_map(|(relation, level)| Condition::Compare(relation, level));
    let pair = || collection::vec(prop_oneof![1 => fact(), 2 => comparison()], 2);
    prop_oneof![fact(), comparison(), pair().prop_map(Condition::All), pair().prop_map(Condition::Any)]
}

/// A condition that holds more often than not.
fn mild() -> impl Strategy<Value = Condition> {
    prop_oneof![Just(Condition::All(Vec::new())), collection::vec(condition(), 1..=2).prop_map(Condition::Any)]
}

fn amount(may_vary: bool) -> impl Strategy<Value = Amount> {
    let term = option::weighted(0.3, (0..VARIABLES, sample::select(&[-1, 1, 2][..])));
    (-8..=12_i64, term).prop_map(move |(constant, term)| Amount(constant, term.filter(|_| may_vary)))
}

fn effect() -> impl Strategy<Value = Effect> {
    let update = option::of((0..VARIABLES, any::<bool>(), collection::vec(amount(true), 1..=2)));
    ((0..FACTS, any::<bool>()), update).prop_map(|(fact, update)| Effect { fact, update })
}

fn process(condition: impl Strategy<Value = Condition>, may_vary: bool) -> impl Strategy<Value = Process> {
    (condition, (0..VARIABLES, amount(may_vary))).prop_map(|(condition, rate)| Process { condition, rate })
}

/// With `rates_vary`, a rate may read a variable.
pub fn model(rates_vary: bool) -> impl Strategy<Value = Model> {
    let start = (any::<[bool; FACTS]>(), [0..8_i64, 0..8_i64, 0..8_i64], collection::vec(level(), LEVELS));
    let instants = (collection::vec((mild(), effect()), ACTIONS), collection::vec((condition(), effect()), 0..=2));
    let flows = collection::vec(process(prop_oneof![fact(), condition()], rates_vary), 0..=3);
    let durative = (1..12_i64, process(mild(), rates_vary), effect());
    let rest = (option::weighted(0.4, mild()), option::weighted(0.3, (1..24_i64, 0..FACTS, any::<bool>())), mild());
    (start, instants, flows, durative, rest).prop_map(|(start, instants, processes, durative, rest)| Model {
        facts: start.0,
        values: start.1.map(|halves| 2 * halves),
        levels: start.2,
        actions: instants.0,
        events: instants.1,
        processes,
        durative: Durative { duration: durative.0, process: durative.1, end: durative.2 },
        constraint: rest.0,
        literal: rest.1,
        goal: rest.2,
    })
}

/// A task and a plan for it, which ends no sooner than its last action.
pub fn case(rates_vary: bool) -> impl Strategy<Value = (Model, Plan)> {
    let gaps = collection::vec((prop_oneof![1 => Just(0), 3 => 1..10_i64], 0..=ACTIONS), 0..6);
    (model(rates_vary), gaps, 0..12_i64).prop_map(|(model, gaps, rest)| {
        let (mut plan, mut time) = (Plan { steps: Vec::new(), end: 0 }, 0);
        for (gap, action) in gaps {
            time += gap;
            plan.steps.push((time, action));
            plan.end = plan.end.max(time + if action == ACTIONS { model.durative.duration } else { 0 });
        }
        plan.end += rest;
        (model, plan)
    })
}
