//! Sliding (Filippov, 1988). Where the flows on both sides of a surface point at it, the state moves along it, with each
//! process active for the share of time that keeps it there. An event that only puts a value back on its bound is the same.
//!
//! `surfaces` finds the surfaces that a state lies on, and `shares` which of them hold it. `corner` and `moments` say
//! whether that fixes the motion. `motion` solves it as expressions of the state, so that it is a mode like any other. A replay then
//! has `audit` check each piece of it against the model.

mod audit;
mod corner;
mod moments;
mod motion;
mod shares;
mod surfaces;

use super::{Fault, Observer, Simulator, Sliding};
use crate::dynamics::{Flow, Mode, Scrutiny};
use crate::task::{ComparisonId, Dual, Expr, Interval, STACK_DEPTH, Signs, State, Task, VariableId};
use crate::work;
use audit::Claim;
use moments::Moments;
use motion::Motion;
use shares::{Contact, Mover, Shares, Unsolved};
use std::rc::Rc;
use surfaces::{Surfaces, Ties, is_about_to_switch};

/// A slide ends once one of its weights is this far below zero.
const OVERSHOOT: f64 = 1e-9;
/// A stretch is halved at most this often in search of that, and takes at most this many looks.
const DEEPEST: u32 = 52;
const MOST_LOOKS: u32 = 4000;
/// A piece is audited at this share of its length, which no round number in a model singles out.
const AUDITED_AT: f64 = 0.381_966;

pub struct Slide {
    pub mode: Rc<Mode>,
    /// The comparisons that stay tied, in order, and the events that hold some of them so.
    pub held: Vec<ComparisonId>,
    pub clamps: Vec<u32>,
    /// One comparison for each other surface that the state lies on.
    pub unheld: Vec<ComparisonId>,
    /// The shares of time that vary. None may become negative.
    weights: Vec<Expr>,
    surfaces: Surfaces,
    contacts: Vec<Contact>,
}

impl Slide {
    pub fn varies(&self) -> bool {
        !self.weights.is_empty()
    }

    /// One comparison for each surface that it switches about, so that the state is on neither side.
    fn straddled(&self) -> impl Iterator<Item = ComparisonId> {
        let surfaces = self.surfaces.list.iter().zip(&self.contacts);
        surfaces.filter(|one| one.1.fraction().is_some()).map(|one| one.0.comparisons[0])
    }

    /// Whether its shares surely stay feasible, given an enclosure of each.
    pub fn lasts(&self, range_of: impl Fn(&Expr) -> Interval) -> bool {
        self.weights.iter().map(range_of).all(|range| !range.gaps && range.low >= -OVERSHOOT)
    }

    /// The time in the flow's piece up to which it is known to last. If that is short of the end, it ends about there.
    pub fn horizon(&self, flow: &Flow, work: &mut u64) -> f64 {
        let (mut from, mut length, least) = (0.0, flow.length, flow.length * 0.5_f64.powi(DEEPEST as i32));
        for _ in 0..MOST_LOOKS {
            let to = (from + length).min(flow.length);
            *work += work::LOOK * self.weights.len() as u64;
            if self.lasts(|weight| weight.evaluate(|id| flow.jet_between(id, from, to)).range) {
                from = to;
                length *= 2.0;
            } else if length > least.max(1e-13 * from) {
                length *= 0.5;
            } else {
                return to;
            }
            if from >= flow.length {
                break;
            }
        }
        from
    }
}

/// Moves a state onto a surface, by no more than the few bands that it is off.
fn project(task: &Task, id: ComparisonId, moves: &[bool], values: &mut [f64]) {
    let comparison = &task.comparisons[id.index()];
    let slope = |along: VariableId| {
        comparison.difference.evaluate(|id| Dual { value: values[id.index()], slope: f64::from(id == along) }).slope
    };
    let gradient: Vec<_> =
        comparison.variables.iter().filter(|id| moves[id.index()]).map(|&id| (id, slope(id))).collect();
    let step = comparison.difference.value(values) / gradient.iter().map(|one| one.1 * one.1).sum::<f64>();
    gradient.into_iter().filter(|_| step.is_finite()).for_each(|(id, slope)| values[id.index()] -= step * slope);
}

/// The surfaces that a state lies on, and how it meets each.
struct Meeting {
    surfaces: Surfaces,
    contacts: Vec<Contact>,
    /// For each variable, whether a mover that is active changes it.
    moves: Vec<bool>,
}

impl Meeting {
    fn held(&self) -> impl Iterator<Item = usize> {
        (0..self.contacts.len()).filter(|&at| self.contacts[at].is_held())
    }

    fn project(&self, task: &Task, state: &mut State) {
        self.held().for_each(|at| project(task, self.surfaces.list[at].comparisons[0], &self.moves, &mut state.values));
    }
}

impl<O: Observer> Simulator<'_, O> {
    /// Whether the switching that a slide stands for would fire an event, or change a derived fact. The switching goes
    /// from each tie to the side on which the plain mode leaves it.
    fn hides_an_event(&self, shares: &mut Shares) -> bool {
        let Shares { task, state, surfaces, .. } = *shares;
        let mut reached = vec![None; shares.contacts.len()];
        for at in (0..reached.len()).filter(|&at| shares.contacts[at].is_held()).collect::<Vec<_>>() {
            reached[at] = Some(Signs::of(shares.drift_if(at, at, Contact::Clamped(0.0)), 0.0));
        }
        let fires = |&event: &u32| {
            // A clamp that comes first leaves nothing to fire on.
            let is_seen = |at: usize| match (surfaces.list[at].clamp, shares.contacts[at]) {
                (Some(clamp), Contact::Clamped(_)) => event < clamp.event,
                (clamp, _) => clamp.is_none_or(|clamp| clamp.event != event),
            };
            let side = |at: usize| reached[at].map(|side| if is_seen(at) { side } else { Signs::EQUAL });
            let is_a_clamp = surfaces.list.iter().any(|surface| surface.clamp.is_some_and(|one| one.event == event));
            surfaces.holds(task, state, &task.events[event as usize].condition, side)
                && !is_a_clamp
                && self.would_change(event, state)
        };
        let derives = |(_, body): &(_, _)| {
            surfaces.holds(task, state, body, |at| reached[at])
                != surfaces.holds(task, state, body, |at| reached[at].map(|_| Signs::EQUAL))
        };
        self.live.events.iter().any(fires) || task.axioms.iter().flatten().any(derives)
    }

    /// Records the processes that read any of these surfaces as those that switch without end.
    fn blame_readers(&mut self, surfaces: &Surfaces, is_blamed: impl Fn(usize) -> bool) {
        let parts = surfaces.parts.iter().filter(|part| part.reads.iter().any(|&at| is_blamed(at)));
        self.switchers.processes.extend(parts.map(|part| part.process));
    }

    /// The slide that has led to the present state. Search moves from any state to any other, so only a replay knows it.
    fn last_slide(&self) -> Option<&Slide> {
        self.slide.as_ref().filter(|_| self.settings.scrutiny != Scrutiny::Quick)
    }

    /// `None` if the plain modes are left to their own switching.
    fn meet(&mut self, state: &State) -> Result<Option<Meeting>, Fault> {
        let surfaces = Surfaces::of(self.task, state, &self.live);
        self.counters.work += work::SURFACE * (surfaces.list.len() + self.live.processes.len()) as u64;
        let straddled = self.last_slide().into_iter().flat_map(Slide::straddled);
        let straddled = straddled.filter_map(|id| Some(surfaces.places.get(&id)?.0)).collect();
        let mut shares = Shares { straddled, ..Shares::new(self.task, state, &surfaces) };
        let solved = shares.solve(&(0..surfaces.list.len()).collect::<Vec<_>>());
        self.counters.work += work::SURFACE * shares.responses;
        match solved {
            Err(Unsolved::Ambiguous) => {
                self.blame_readers(&surfaces, |_| true);
                return Err(Fault::Ambiguous);
            }
            Err(Unsolved::Unsettled) => return Ok(None),
            Ok(()) if self.hides_an_event(&mut shares) => return Ok(None),
            Ok(()) => {}
        }
        let mut moves = vec![false; state.values.len()];
        for mover in shares.movers().filter(|&mover| shares.activity(mover) > 0.0) {
            shares.for_each_rate(mover, |id, _| moves[id.index()] = true);
        }
        let contacts = shares.contacts;
        Ok(Some(Meeting { surfaces, contacts, moves }))
    }

    /// A mode ends at the edge of a band. If a slide begins there, this puts the state on the surface itself, before
    /// any monitor can take it to be on one side.
    pub(super) fn stay_on_surfaces(&mut self, state: &mut State) {
        if self.settings.sliding != Sliding::Followed || !self.is_monitored {
            return;
        }
        let plain = self.mode(state);
        if is_about_to_switch(self.task, state, &self.live, &plain, Ties::Left)
            && let Ok(Some(meeting)) = self.meet(state)
        {
            meeting.project(self.task, state);
        }
    }

    /// The motion from a state, if surfaces hold it. Once the plain modes have stalled, it is also the motion in which
    /// the state leaves them all.
    pub(super) fn slide(&mut self, state: &mut State, plain: &Mode, has_stalled: bool) -> Result<Option<Slide>, Fault> {
        let task = self.task;
        let is_in_question =
            || self.last_slide().is_some() || is_about_to_switch(task, state, &self.live, plain, Ties::All);
        if self.settings.sliding != Sliding::Followed || !is_in_question() {
            return Ok(None);
        }
        let is_wanted = |meeting: &Meeting| has_stalled || meeting.held().next().is_some();
        let Some(meeting) = self.meet(state)?.filter(is_wanted) else { return Ok(None) };
        meeting.project(task, state);
        let Meeting { surfaces, contacts, moves } = meeting;
        self.blame_readers(&surfaces, |at| contacts[at].is_held());
        let shares = Shares { contacts: contacts.clone(), ..Shares::new(task, state, &surfaces) };
        let moments = Moments::of(&shares);
        if !moments.fix_the_motion(&shares) {
            return Err(Fault::Ambiguous);
        }
        let Some(Motion { velocity, weights, held }) = Motion::of(&shares, &moments, &moves) else { return Ok(None) };
        if velocity.values().chain(&weights).any(|tree| Expr::stack_need(tree) > STACK_DEPTH) {
            return Ok(None);
        }
        let active = (0..surfaces.parts.len()).filter(|&at| shares.activity(Mover::Part(at)) > 0.0);
        let processes: Vec<u32> = active.map(|at| surfaces.parts[at].process).collect();
        let is_clamped = |at: &usize| matches!(contacts[*at], Contact::Clamped(_));
        let clamps = (0..contacts.len()).filter(is_clamped).filter_map(|at| Some(surfaces.list[at].clamp?.event));
        let clamps: Vec<u32> = clamps.collect();
        self.switchers.events.extend(&clamps);
        self.counters.slides += u64::from(!held.is_empty());
        self.counters.work += work::MODE + work::SURFACE * velocity.len() as u64;

        let mut is_held = vec![false; contacts.len()];
        held.into_iter().for_each(|at| is_held[at] = true);
        let with =
            |wanted: bool| surfaces.list.iter().zip(&is_held).filter(move |one| *one.1 == wanted).map(|one| one.0);
        let mut held: Vec<ComparisonId> = with(true).flat_map(|surface| &surface.comparisons).copied().collect();
        held.sort_unstable();
        let rates = velocity.into_iter().map(|(id, rate)| (id, Expr::new(rate))).collect();
        Ok(Some(Slide {
            mode: Rc::new(Mode::of_rates(task, &processes, rates, self.settings.stepping.integrator)),
            held,
            clamps,
            unheld: with(false).map(|surface| surface.comparisons[0]).collect(),
            weights: weights.into_iter().map(Expr::new).collect(),
            surfaces,
            contacts,
        }))
    }

    /// In a replay, checks the slide on the first `length` of the flow's piece: its shares are solved afresh there,
    /// have to fix the motion, and have to give the mode's velocity. On a piece that was leapt, only the start is exact.
    pub(super) fn audit(&mut self, state: &State, length: f64, is_leapt: bool) -> Result<(), Fault> {
        let is_replay = self.settings.scrutiny != Scrutiny::Quick && self.settings.stepping.integrator.is_adaptive();
        let Some(slide) = self.slide.as_ref().filter(|_| is_replay && length > 0.0) else { return Ok(()) };
        self.before.facts.clone_from(&state.facts);
        self.before.values.copy_from_slice(&self.flow.start);
        if !is_leapt {
            self.flow.write(AUDITED_AT * length, &mut self.before.values);
        }
        self.counters.work += work::SURFACE * (slide.contacts.len() + self.live.processes.len()) as u64;
        let mut shares =
            Shares { contacts: slide.contacts.clone(), ..Shares::new(self.task, &self.before, &slide.surfaces) };
        let held: Vec<usize> = (0..slide.contacts.len()).filter(|&at| slide.contacts[at].is_held()).collect();
        match shares.solve(&held) {
            Err(Unsolved::Unsettled) => return Err(Fault::FalseSlide),
            Ok(()) if Moments::of(&shares).fix_the_motion(&shares) => {}
            _ => return Err(Fault::Ambiguous),
        }
        let claim =
            Claim { task: self.task, state: &self.before, surfaces: &slide.surfaces, contacts: &shares.contacts };
        if claim.bears_out(&slide.mode, &self.live.processes) { Ok(()) } else { Err(Fault::FalseSlide) }
    }
}
