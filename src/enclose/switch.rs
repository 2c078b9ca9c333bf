//! Conditions along one step: the first switch in it, and whether the constraints hold.
//!
//! A condition changes where a difference passes an edge of its tie band. If the sides are coming together, and meet within
//! `MEETING`, the switch waits for that or for the next happening. It stops waiting before a constraint would fail, so where one
//! may, the switch is enclosed at every time of the wait.

use super::bounds::Bounds;
use super::flow::{Kept, Mode, Sides};
use super::instant::names;
use super::reading::{self, Pin, Truth, literal_truth};
use super::step::{Curve, Step};
use super::tape::Id;
use super::{Cause, Conclusion, Finding, Replay, Result};
use crate::task::{ComparisonId, Condition, Literal, MEETING, Scope, Signs, TIE, VALIDATION_SLACK};
use std::cell::Cell;
use std::collections::BTreeMap;

/// The most looks at the conditions in one search, and the work of one look at a comparison.
const MOST_LOOKS: usize = 20_000;
const LOOK: u64 = 20;
/// Where a constraint is undecided at a time, a step is still halved this often in search of a sure violation.
const HALVINGS_IN_DOUBT: u32 = 7;

impl Sides {
    /// A range with the sign of the difference's motion against the edges of its band, given the slope of each node.
    pub fn drift(&self, slope: impl Fn(Id) -> Bounds) -> Bounds {
        let [left, right, difference] = [self.left, self.right, self.difference].map(slope);
        // The band grows by at most `TIE` times what a side does, which cannot turn the sign if the other is still.
        if left == Bounds::ZERO || right == Bounds::ZERO {
            difference
        } else {
            difference.widened(2.0 * TIE * left.hull(right).magnitude())
        }
    }
}

/// The one comparison whose crossing is a switch.
#[derive(Clone, Copy)]
pub struct Target {
    pub sides: Sides,
    /// The difference at the switch, and its slope on the way there.
    pub level: Bounds,
    pub slope: Bounds,
    pub pin: Pin,
    /// If the switch may come as soon as the sides enter their band, the outcome that they have until then.
    pub before: Option<Signs>,
}

pub struct Switch {
    /// Each state has it within these times.
    pub from: f64,
    pub to: f64,
    pub target: Option<Target>,
    /// For each coordinate that flows, its rate and its range between those times.
    pub motions: Vec<(usize, Bounds, Bounds)>,
    /// The conditions that may have changed, with their old truth.
    pub changed: Vec<(Condition, Truth)>,
}

pub enum Next {
    /// There is no switch up to this time.
    Calm(f64),
    Switch(Switch),
}

impl Next {
    /// The earliest and the latest time at which a state leaves the step.
    pub fn times(&self) -> [f64; 2] {
        match self {
            Self::Calm(end) => [*end; 2],
            Self::Switch(switch) => [switch.from, switch.to],
        }
    }
}

pub struct Sweep<'s, 'a> {
    mode: &'s Mode<'a>,
    step: &'s Step,
    /// For the nodes of the comparisons that come near their bands.
    curves: BTreeMap<Id, Curve>,
    looks: Cell<u64>,
}

/// The last time between two that is found to pass a test, which the first does and the second does not.
fn bisect(mut passes: f64, mut fails: f64, test: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..80 {
        let middle = 0.5 * (passes + fails);
        if middle == passes || middle == fails {
            break;
        }
        *(if test(middle) { &mut passes } else { &mut fails }) = middle;
    }
    passes
}

impl<'s, 'a> Sweep<'s, 'a> {
    pub fn new(replay: &Replay, mode: &'s Mode<'a>, step: &'s Step) -> Self {
        let mut curves = BTreeMap::new();
        for (id, &Sides { left, right, difference }) in &mode.sides {
            let width = reading::width(
                &replay.task.comparisons[id.index()],
                [left, right].map(|node| step.whole(node)),
                VALIDATION_SLACK,
            );
            if step.whole(difference).least_magnitude() <= width.high {
                [left, right, difference]
                    .into_iter()
                    .for_each(|node| _ = curves.entry(node).or_insert_with(|| step.curve(&replay.set, node)));
            }
        }
        Self { mode, step, curves, looks: Cell::new(0) }
    }

    pub fn work(&self) -> u64 {
        LOOK * self.looks.get()
    }

    fn value(&self, node: Id, [from, to]: [f64; 2]) -> Bounds {
        self.curves.get(&node).map_or_else(|| self.step.whole(node), |curve| curve.value(self.step.since(from, to)))
    }

    fn slope(&self, node: Id, [from, to]: [f64; 2]) -> Bounds {
        self.curves.get(&node).map_or(Bounds::ANY, |curve| curve.slope(self.step.since(from, to)))
    }

    fn width(&self, replay: &Replay, id: ComparisonId, times: [f64; 2], slack: f64) -> Bounds {
        let Sides { left, right, .. } = self.mode.sides[&id];
        reading::width(&replay.task.comparisons[id.index()], [left, right].map(|node| self.value(node, times)), slack)
    }

    /// What is left of a pin by a time: a difference that moves one way cannot get to the outcomes behind it.
    fn known(&self, replay: &Replay, id: ComparisonId, until: f64) -> Option<Signs> {
        let (signs, drift) =
            (replay.pin(id)?.signs, self.mode.sides[&id].drift(|node| self.slope(node, [self.step.start, until])));
        let order = [Signs::BELOW, Signs::EQUAL, Signs::ABOVE];
        let can_reach = |to: &Signs| {
            order.iter().any(|from| {
                signs.meets(*from) && (from == to || if to > from { drift.high > 0.0 } else { drift.low < 0.0 })
            })
        };
        order.into_iter().filter(can_reach).reduce(Signs::or).filter(|_| drift.is_bounded())
    }

    fn signs(&self, replay: &Replay, literal: Literal, times: [f64; 2], slack: f64) -> Signs {
        let Some(sides) = self.mode.sides.get(&literal.comparison) else { return replay.signs(literal, slack) };
        self.looks.set(self.looks.get() + 1);
        let (id, slack) = (literal.comparison, literal.slack(slack));
        let plain = reading::signs(self.value(sides.difference, times).into(), self.width(replay, id, times, slack));
        replay.pinned(plain, self.known(replay, id, times[1]), slack)
    }

    fn truth(&self, replay: &Replay, condition: &Condition, times: [f64; 2], slack: f64) -> Truth {
        reading::truth(condition, &replay.facts, &|literal| self.signs(replay, literal, times, slack))
    }

    /// The pins that still say something between two times.
    pub fn pins_at(&self, replay: &Replay, from: f64, to: f64) -> Vec<Pin> {
        let later = |pin: &Pin| {
            let (id, Some(sides)) = (pin.comparison, self.mode.sides.get(&pin.comparison)) else { return Some(*pin) };
            let plain = reading::signs(
                self.value(sides.difference, [from, to]).into(),
                self.width(replay, id, [from, to], 0.0),
            );
            let signs =
                self.known(replay, id, to).filter(|_| plain.bits().count_ones() > 1 || from <= replay.real_from)?;
            Some(Pin { comparison: id, signs, across: None })
        };
        replay.pins.iter().filter_map(later).collect()
    }

    /// Whether a global constraint holds in a switch's window for as long as the crossed comparison has its old outcome. If it
    /// fails by the new one, the switch comes at once, and the constraint is read again after the events.
    fn holds_until_crossing(&self, replay: &Replay, kept: &Kept, switch: &Switch) -> bool {
        let Some(Target { pin, before: Some(before), .. }) = switch.target else { return false };
        let signs = |literal: Literal| match literal.comparison == pin.comparison && literal.is_strict() {
            true => before,
            false => self.signs(replay, literal, [switch.from, switch.to], VALIDATION_SLACK),
        };
        kept.constraint.scope == Scope::Global && reading::truth(&kept.condition, &replay.facts, &signs) == Truth::True
    }

    /// Shows that a constraint holds up to what comes next, or that it fails at a time which every state reaches in this mode.
    pub fn keep(&self, replay: &mut Replay, kept: &Kept, next: &Next) -> Result<()> {
        let [end, last] = match next {
            Next::Switch(switch) if self.holds_until_crossing(replay, kept, switch) => [switch.from; 2],
            _ => next.times(),
        };
        let (mut pending, mut looks) = (vec![([self.step.start, last], 0)], 0);
        while let Some(([from, to], depth)) = pending.pop() {
            if self.truth(replay, &kept.condition, [from, to], VALIDATION_SLACK) == Truth::True {
                continue;
            }
            let (middle, (name, subject)) = (0.5 * (from + to), names(kept.constraint));
            let at_middle = |condition| self.truth(replay, condition, [middle; 2], VALIDATION_SLACK);
            looks += 1;
            let can_halve = from < middle && middle < to && looks < MOST_LOOKS;
            let truth = match at_middle(&kept.closure) {
                Truth::False if replay.real_from < middle && middle < end => Truth::False,
                _ if can_halve && at_middle(&kept.condition) == Truth::True => Truth::True,
                _ => Truth::Unknown,
            };
            replay.require(truth, middle, &name, subject)?;
            if can_halve && (truth == Truth::True || depth < HALVINGS_IN_DOUBT) {
                pending.extend([([middle, to], depth + 1), ([from, middle], depth + 1)]);
            }
        }
        Ok(())
    }

    fn undecided(&self, cause: Cause, time: f64, message: String) -> Conclusion {
        Conclusion::Undecided(cause, Finding { time, message, subject: None })
    }

    /// The time up to which some conditions surely keep their truth.
    fn calm_until(&self, replay: &Replay, open: &[&(Condition, Truth)], mut time: f64) -> f64 {
        let (end, mut length) = (self.step.end, self.step.end - time);
        for _ in 0..MOST_LOOKS {
            let next = end.min(time + length);
            if next == time || length < 1e-17 * (end - self.step.start) {
                break;
            } else if open.iter().all(|(condition, truth)| self.truth(replay, condition, [time, next], 0.0) == *truth) {
                time = next;
                length *= 2.0;
            } else {
                length *= 0.25;
            }
        }
        time
    }

    /// The first switch of the step, before the happening at `stop`.
    pub fn next(&self, replay: &Replay, stop: f64) -> Result<Next> {
        let Step { start, end, .. } = *self.step;
        let differs = |one: &&(Condition, Truth), times| self.truth(replay, &one.0, times, 0.0) != one.1;
        let open: Vec<_> = self.mode.switches.iter().filter(|one| differs(one, [start, end])).collect();
        let from = if open.is_empty() { end } else { self.calm_until(replay, &open, start) };
        if from == end {
            return Ok(Next::Calm(end));
        }
        // Rounding can leave the last calm time undecided by itself.
        let mut earlier =
            std::iter::successors(Some(0.0), |back: &f64| Some((4.0 * back).max(from.next_up() - from))).take(30);
        let is_calm = |&time: &f64| time >= start && !open.iter().any(|one| differs(one, [time; 2]));
        let from = earlier.find_map(|back| Some(from - back).filter(is_calm)).unwrap_or(from);
        // A window that runs past the step is met again at the start of the next.
        let again = |conclusion| if end < stop && from > start { Ok(Next::Calm(from)) } else { Err(conclusion) };
        let has_changed = |time: f64| {
            open.iter().any(|one| ![one.1, Truth::Unknown].contains(&self.truth(replay, &one.0, [time; 2], 0.0)))
        };
        let mut ends = std::iter::successors(Some(from.next_up().max(from + 1e-17 * (end - start))), |&to| {
            (to < end).then(|| end.min(from + 2.0 * (to - from)))
        });
        let Some(to) = ends.find(|&to| has_changed(to)) else {
            let is_at_a_step = end == stop && end - from < MEETING;
            return again(match is_at_a_step {
                true => self.undecided(
                    Cause::Coincidence,
                    from,
                    "a switch may come just before a step or just after it".to_owned(),
                ),
                false => self.undecided(
                    Cause::Tangent,
                    from,
                    format!("{} may change here, or may only be touched", open[0].0.spell(replay.task)),
                ),
            });
        };
        let changed: Vec<(Condition, Truth)> =
            open.into_iter().filter(|one| differs(one, [from, to])).cloned().collect();
        match self.land(replay, changed, [from, to], stop) {
            Ok(Some(next)) => Ok(next),
            Ok(None) => {
                again(self.undecided(Cause::Width, from, "a switch is spread over more than a step".to_owned()))
            }
            Err(conclusion) => Err(conclusion),
        }
    }

    /// The comparisons that are in doubt over a window, one for each pair of sides, with their outcomes at its start.
    fn crossings(
        &self,
        replay: &Replay,
        changed: &[(Condition, Truth)],
        window: [f64; 2],
    ) -> Option<Vec<(ComparisonId, Signs)>> {
        let (mut found, mut literals) = (Vec::<(ComparisonId, Signs)>::new(), Vec::new());
        let is_open = |literal: Literal| literal_truth(literal, self.signs(replay, literal, window, 0.0));
        for (condition, _) in changed {
            let decided = |leaf: &Condition| {
                if let Condition::Compare(one) = leaf {
                    Some(is_open(*one)).filter(|&truth| truth != Truth::Unknown)
                } else {
                    None
                }
            };
            condition
                .given(&|leaf| decided(leaf).map(|truth| truth == Truth::True))
                .for_each_literal(&mut |literal| literals.push(literal));
        }
        for literal in literals {
            let (id, before) = (literal.comparison, self.signs(replay, literal, [window[0]; 2], 0.0));
            let (own, comparison) = (self.mode.sides.get(&id)?, replay.task.comparison(literal));
            let rises = own.drift(|node| self.slope(node, window)).low > 0.0;
            // The outcome that is left when the literal changes: the last, in the direction of motion, of those that agree with now.
            let (mut order, holds) = ([Signs::BELOW, Signs::EQUAL, Signs::ABOVE], literal_truth(literal, before));
            order[..if rises { 0 } else { 3 }].reverse();
            let agreeing = order
                .into_iter()
                .skip_while(|&one| !before.meets(one))
                .take_while(|&one| literal_truth(literal, one) == holds);
            let left = agreeing.last().filter(|&one| one != order[2])?;
            let is_same = |&(other, signs): &(ComparisonId, Signs)| {
                let (sides, twin) = (self.mode.sides[&other], &replay.task.comparisons[other.index()]);
                let [plain, mirrored] =
                    [(own.left, own.right), (own.right, own.left)].map(|pair| pair == (sides.left, sides.right));
                (twin.tie_share, twin.allowance) == (comparison.tie_share, comparison.allowance)
                    && ((plain && signs == left) || (mirrored && signs == left.mirrored()))
            };
            found.extend((!found.iter().any(is_same)).then_some((id, left)));
        }
        Some(found)
    }

    /// The times between which a difference, which is leaving `before`, reaches zero. `None` if the step ends sooner.
    fn meeting(&self, node: Id, before: Signs, from: f64) -> (f64, Option<f64>) {
        let sign = Bounds::point(if before == Signs::BELOW { 1.0 } else { -1.0 });
        let (is_short, is_past) = (
            |time| (sign * self.value(node, [time; 2])).high < 0.0,
            |time| (sign * self.value(node, [time; 2])).low > 0.0,
        );
        let mut ends = std::iter::successors(Some(from.next_up()), |&to| {
            (to < self.step.end).then(|| self.step.end.min(from + 4.0 * (to - from)))
        });
        let past = ends.find(|&time| is_past(time));
        let far = past.unwrap_or(self.step.end);
        (if is_short(far) { far } else { bisect(from, far, is_short) }, past.map(|past| bisect(past, from, is_past)))
    }

    /// Where each state has the switch that comes within a window. `None` if that may be after the step.
    fn land(
        &self,
        replay: &Replay,
        changed: Vec<(Condition, Truth)>,
        window: [f64; 2],
        stop: f64,
    ) -> Result<Option<Next>> {
        let text = || changed.first().map_or(String::new(), |one| one.0.spell(replay.task));
        let tangent = || self.undecided(Cause::Tangent, window[0], format!("{} changes at a tangent", text()));
        let together =
            || self.undecided(Cause::Coincidence, window[0], format!("{} changes too near another switch", text()));
        let crossings = self.crossings(replay, &changed, window).filter(|all| !all.is_empty()).ok_or_else(together)?;
        let (mut times, mut target) = (None::<[f64; 2]>, None);
        for &(id, before) in &crossings {
            let sides = self.mode.sides[&id];
            let drift = |until: f64| sides.drift(|node| self.slope(node, [window[0], until]));
            let (width, speed) = (self.width(replay, id, window, 0.0), drift(window[1]));
            let delay = width / Bounds::new(speed.least_magnitude(), speed.magnitude());
            if !delay.is_bounded() {
                return Err(tangent());
            }
            let pin = |signs, across| Pin { comparison: id, signs, across };
            let entry = if speed.low > 0.0 { -width } else { width };
            let (mut own, mut level, pin) = match before {
                Signs::EQUAL if speed.low > 0.0 => (window, width, pin(Signs::ABOVE, Some(before))),
                Signs::EQUAL => (window, -width, pin(Signs::BELOW, Some(before))),
                _ if delay.low > MEETING => (window, entry, pin(Signs::EQUAL, Some(before))),
                _ if delay.high > MEETING => return Err(tangent()),
                _ => match self.meeting(sides.difference, before, window[0]) {
                    (first, Some(last)) => ([first, last], Bounds::ZERO, pin(Signs::EQUAL, None)),
                    (first, None) if self.step.end == stop => ([first, stop], Bounds::ANY, pin(Signs::EQUAL, None)),
                    _ => return Ok(None),
                },
            };
            let wait = [window[0], own[1]];
            let may_fail = |kept: &Kept| self.truth(replay, &kept.condition, wait, VALIDATION_SLACK) != Truth::True;
            if pin.across.is_none() && self.mode.kept.iter().any(may_fail) {
                (own, level) = (wait, level.hull(entry));
            }
            if drift(own[1].max(window[1])).least_magnitude() == 0.0 {
                return Err(tangent());
            } else if pin.across.is_some() && window[1] >= stop {
                return Err(together());
            }
            times = Some(times.map_or(own, |[from, to]| [from.min(own[0]), to.max(own[1])]));
            target = (crossings.len() == 1 && level.is_bounded()).then(|| Target {
                sides,
                level,
                slope: self.slope(sides.difference, own),
                pin,
                before: (before != Signs::EQUAL && own[0] == window[0]).then_some(before),
            });
        }
        let [from, to] = times.filter(|_| window[0] >= replay.real_from).ok_or_else(together)?;
        if from >= stop {
            return Ok(Some(Next::Calm(stop)));
        }
        let motion = |&(at, node): &(usize, Id)| {
            let (curve, times) = (self.step.curve(&replay.set, node), self.step.since(from, to));
            (at, curve.slope(times), curve.value(times))
        };
        Ok(Some(Next::Switch(Switch {
            from,
            to,
            target,
            motions: self.mode.tape.flowing.iter().map(motion).collect(),
            changed,
        })))
    }
}
