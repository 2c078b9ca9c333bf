//! Which best-first searches the portfolio runs.

use super::{BestFirst, Thrift};
use crate::heuristic::{Flows, Heuristic};
use crate::search::explore::Setting;
use crate::search::options::{Part, Search};
use crate::search::strategy::{Call, Occasion, Recruit};

/// The weights of the searches that try to better a plan, one for each round in turn.
const THRIFT_WEIGHTS: [f32; 5] = [5.0, 3.0, 2.0, 1.4, 1.0];
const THRIFT_PRICE: u64 = 2;
/// Sampled numbers seldom better solved ones.
const SAMPLED_THRIFT_PRICE: u64 = 8;
/// Where time passes, the timing module does most of what counting can.
const TIMED_FLOWS_PRICE: u64 = 4;

fn thrift(setting: &Setting, round: usize) -> Thrift {
    let size = setting.incumbent.get().as_ref().map_or(1.0, |best| {
        (best.plan.steps.len() as f64 + best.timeline.end / setting.scales.resolution.max).max(1.0)
    });
    let base = setting.loss(&setting.start, 0);
    let unit = ((setting.incumbent.loss() - base).abs() / size).max(1e-9);
    Thrift { base, unit, weight: THRIFT_WEIGHTS[round % THRIFT_WEIGHTS.len()] }
}

/// The first thread runs the search that was asked for, and the others run different ones.
pub fn leader<'a>(setting: &'a Setting<'a>, call: Call) -> Option<Recruit<'a>> {
    let options = setting.options;
    let other = if options.search == Search::Portfolio { Search::Gbfs } else { Search::Portfolio };
    let (search, heuristic) = match (call.occasion, call.thread % 4) {
        (Occasion::Round(round), _) => {
            let search = BestFirst::new(setting, Search::Portfolio, call.heuristic, Some(thrift(setting, round)));
            let price = if setting.task.has_numbers() && options.uses(Part::Repair) {
                SAMPLED_THRIFT_PRICE
            } else {
                THRIFT_PRICE
            };
            return Some(Recruit { strategy: Box::new(search), price, leads: true });
        }
        _ if call.occasion != Occasion::Start || call.only_rolls(setting) => return None,
        _ if call.thread == 0 && options.search.unrolls() => return None,
        _ if call.thread == 0 => (options.search, call.heuristic),
        (_, 1 | 2) => (other, options.heuristic.unwrap_or(Heuristic::CrpgLp)),
        (_, 3) => (Search::Wastar, call.heuristic),
        _ => (other, call.heuristic),
    };
    Some(Recruit { strategy: Box::new(BestFirst::new(setting, search, heuristic, None)), price: 1, leads: true })
}

/// The portfolio's greedy search on the counts of actions, where the task has anything to count.
pub fn on_the_flows<'a>(setting: &'a Setting<'a>, call: Call) -> Option<Recruit<'a>> {
    let options = setting.options;
    let is_called = call.is_in_portfolio(Occasion::Stall, setting);
    (is_called && options.heuristic.is_none() && options.uses(Part::Flows) && options.uses(Part::Crpg)).then_some(())?;
    let flows =
        Flows::new(setting.relaxed, Heuristic::CrpgSmt, &setting.scales.samples, &setting.solvers, setting.limits)?;
    let price = if setting.task.is_timed() { TIMED_FLOWS_PRICE } else { 1 };
    Some(Recruit {
        strategy: Box::new(BestFirst::with(setting, Search::Gbfs, Box::new(flows), None)),
        price,
        leads: false,
    })
}

/// Where steady rates run up to events, it is mostly the order that is hard. This search waits from one decision point to
/// the next, and its estimate counts steps rather than time.
pub fn by_epochs<'a>(setting: &'a Setting<'a>, call: Call) -> Option<Recruit<'a>> {
    let (task, options) = (setting.task, setting.options);
    let is_free = options.heuristic.is_none() && options.delta_max.is_none() && options.time_step.is_none();
    let has_epochs = task.is_timed() && !task.events.is_empty() && setting.relaxed.has_steady_rates();
    (call.is_in_portfolio(Occasion::Stall, setting) && is_free && options.uses(Part::Jumps) && has_epochs).then(|| {
        let coarse = setting.coarse();
        let estimator = Heuristic::Subgoal.build(coarse, &setting.scales.samples, &setting.solvers, setting.limits);
        let usual = BestFirst::with(setting, Search::Portfolio, estimator, None);
        Recruit { strategy: Box::new(BestFirst { delta: coarse.delta, jumps: false, ..usual }), price: 1, leads: false }
    })
}
