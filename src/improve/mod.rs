//! Local search on the shape of a plan. Each move changes its skeleton, and `timing` solves for the numbers.
//!
//! A skeleton that is not yet valid is moved towards less violation, and a valid one towards less loss. So repair and
//! improvement are one search.

mod complete;
mod moves;
mod pulses;
mod shape;
mod tidy;

pub use complete::complete;

use crate::limits::Halt;
use crate::plan::Timeline;
use crate::timing::{Aim, Timed, Timer, WHOLE};
use moves::{Editor, Move};
use rand::RngExt;
use shape::{Repertoire, Shape};

pub type Random = rand::rngs::Xoshiro256PlusPlus;

/// A move's numbers are solved until a step gains less than this share of the loss, and those of a kept one to that.
const ROUGH: f64 = 1e-3;
const FINE: f64 = 2e-5;
/// A loss that differs by less than this share is the same.
const NOISE: f64 = 1e-7;
/// One solve may take this many times the work of playing the plan.
const PLAYS: u64 = 150;
/// In a plan of more happenings than this, a move solves for those that it changes and that many on either side.
const LONG_PLAN: usize = 80;
const MARGIN: usize = 16;
/// After this many moves have repaired nothing, the first violation is made to count more.
const STALEMATE: usize = 10;
/// A move that repairs must take away this share of the violation, unless it also makes the plan shorter.
const LEAST_REPAIR: f64 = 0.02;

/// The times of the steps near those that an edit has changed. In a long plan, only those are solved for.
fn window_around(old: &Timeline, new: &Timeline) -> (f64, f64) {
    let (old, new) = (&old.happenings, &new.happenings);
    let first = old.iter().zip(new).take_while(|(a, b)| a == b).count();
    let kept = old.iter().rev().zip(new.iter().rev()).take_while(|(a, b)| a.action == b.action).count();
    let last = (new.len() - kept).max(first);
    match old.len() > LONG_PLAN {
        true => (
            first.checked_sub(MARGIN).map_or(0.0, |at| new[at].time),
            new.get(last + MARGIN).map_or(f64::INFINITY, |one| one.time),
        ),
        false => WHOLE,
    }
}

pub struct Shaper<'a> {
    timer: Timer<'a>,
    random: Random,
    repertoire: Repertoire,
    shape: Option<Shape>,
    /// The task's own time step, and the loss at the start.
    step: f64,
    base: f64,
    /// The moves that come first for a plan, the last first.
    openings: Vec<Move>,
    /// The moves since a repair last gained.
    failures: usize,
    /// For each move, the work that it has had and how often it has gained. Both fade.
    ledger: [(f64, f64); Move::COUNT],
}

impl<'a> Shaper<'a> {
    pub fn new(timer: Timer<'a>, random: Random) -> Self {
        let (repertoire, step, base) = (Repertoire::new(timer.relaxation()), timer.step(), timer.base_loss());
        Self {
            timer,
            random,
            repertoire,
            shape: None,
            step,
            base,
            openings: Vec::new(),
            failures: 0,
            ledger: Default::default(),
        }
    }

    pub fn work(&self) -> u64 {
        self.timer.work()
    }

    pub fn timer(&mut self) -> &mut Timer<'a> {
        &mut self.timer
    }

    pub fn programs(&self) -> u64 {
        self.timer.programs
    }

    pub fn current(&self) -> Option<&Timed> {
        self.shape.as_ref().map(|shape| &shape.timed)
    }

    /// The work of playing the current plan once.
    pub fn play_work(&self) -> u64 {
        self.shape.as_ref().map_or(0, |shape| shape.work)
    }

    /// The size against which a change in this loss is measured.
    pub fn scale(&self, loss: f64) -> f64 {
        (loss - self.base).abs().min(loss.abs()).max(1e-3 * (loss - self.base).abs())
    }

    /// Goes on from a timeline, which need not be valid, once its numbers have been solved for at most `budget` work.
    /// There is no current plan if no numbers can make it one.
    pub fn adopt(&mut self, timeline: &Timeline, budget: u64) -> Result<(), Halt> {
        self.shape = None;
        self.timer.forget_emphasis();
        self.openings = vec![Move::Pulses, Move::Compact];
        self.failures = 0;
        self.take_up(timeline, budget)
    }

    fn take_up(&mut self, timeline: &Timeline, budget: u64) -> Result<(), Halt> {
        if let Some(timed) = self.timer.assess(timeline)? {
            let shape = Shape::of(&mut self.timer, timed)?;
            self.settle(shape, budget, WHOLE)?;
        }
        Ok(())
    }

    /// Solves a shape's numbers finely, and makes it the current one.
    fn settle(&mut self, shape: Shape, budget: u64, window: (f64, f64)) -> Result<(), Halt> {
        let aim =
            Aim { violation: f64::INFINITY, loss: f64::INFINITY, precision: FINE, rounds: usize::MAX, budget, window };
        let shape = self.shape.insert(shape);
        let solved = self.timer.solve(&shape.timed.timeline, &shape.nodes, aim)?;
        let rank = |timed: &Timed| (timed.violation, timed.loss);
        if let Some(better) = solved.filter(|solved| rank(solved) < rank(&shape.timed)) {
            *shape = Shape::of(&mut self.timer, better)?;
        }
        Ok(())
    }

    /// A move, drawn by its weight and by what it has lately gained for its work.
    fn draw(&mut self, is_valid: bool) -> Move {
        let (work, gains) = self.ledger.iter().fold((0.0, 0.0), |sum, entry| (sum.0 + entry.0, sum.1 + entry.1));
        let usual = (work + 1.0) / (gains + 1.0);
        let weights = Move::ALL.map(|kind| {
            let (work, gains) = self.ledger[kind as usize];
            kind.weight(is_valid) * ((gains + 0.5) / (work / usual + 0.5)).clamp(0.15, 6.0)
        });
        let mut rest = self.random.random::<f64>() * weights.iter().sum::<f64>();
        let drawn = Move::ALL.into_iter().zip(weights).find(|(_, weight)| {
            rest -= weight;
            rest < 0.0
        });
        drawn.map_or(Move::Pulses, |entry| entry.0)
    }

    /// Tries one move. It may make a valid plan worse by about the share `temperature`.
    pub fn attempt(&mut self, temperature: f64) -> Result<(), Halt> {
        let Some(before) = self.current().map(|timed| (timed.violation, timed.loss)) else { return Ok(()) };
        self.timer.spend(crate::work::RUN);
        let (kind, work) = (self.openings.pop().unwrap_or_else(|| self.draw(before.0 == 0.0)), self.work());
        self.make(kind, temperature)?;
        let least = ROUGH * self.scale(before.1);
        let has_gained = self
            .current()
            .is_some_and(|now| now.violation < (1.0 - LEAST_REPAIR) * before.0 || now.loss < before.1 - least);
        let spent = (self.work() - work) as f64;
        self.ledger.iter_mut().for_each(|entry| *entry = (0.995 * entry.0, 0.995 * entry.1));
        self.ledger[kind as usize].0 += spent;
        self.ledger[kind as usize].1 += f64::from(has_gained);
        self.failures = if has_gained { 0 } else { self.failures + 1 };
        if let Some(Timed { trouble: Some(trouble), timeline, .. }) =
            self.current().filter(|_| self.failures >= STALEMATE).cloned()
        {
            self.failures = 0;
            self.timer.emphasise(trouble);
            self.take_up(&timeline, PLAYS * self.play_work())?;
        }
        Ok(())
    }

    fn make(&mut self, kind: Move, temperature: f64) -> Result<(), Halt> {
        let Self { timer, random, repertoire, shape: Some(shape), step, .. } = self else { return Ok(()) };
        let Some(edited) = (Editor { timer, random, repertoire, shape, step: *step }).edit(kind) else { return Ok(()) };
        let (&Timed { loss, violation, ref timeline, .. }, budget) = (&shape.timed, PLAYS * shape.work);
        let (length, nodes) = (timeline.happenings.len(), shape.nodes.clone());
        let window = window_around(timeline, &edited);
        // A move that only adds switches must pay for them.
        let allowance =
            if kind == Move::Pulses { -FINE } else { NOISE - temperature * self.random.random::<f64>().ln() };
        let rounds = if kind == Move::Pulses { 3 } else { usize::MAX };
        let aim =
            Aim { violation, loss: loss + allowance * self.scale(loss), precision: ROUGH, rounds, budget, window };
        let Some(solved) = self.timer.solve(&edited, &nodes, aim)? else { return Ok(()) };
        let is_longer = |timed: &Timed| timed.timeline.happenings.len() > length;
        let is_better = match violation > 0.0 {
            true => {
                solved.violation < violation * if is_longer(&solved) { 1.0 - LEAST_REPAIR } else { 1.0 + LEAST_REPAIR }
            }
            false => solved.violation == 0.0 && solved.loss <= aim.loss,
        };
        if !is_better {
            return Ok(());
        }
        let shape = Shape::of(&mut self.timer, solved)?;
        let (gain, least) = (loss - shape.timed.loss, FINE * self.scale(loss));
        if shape.timed.violation == 0.0 && (violation > 0.0 || gain > least) {
            self.settle(shape, budget, window)?;
        } else if violation > 0.0 || (shape.timed.violation == 0.0 && !is_longer(&shape.timed)) {
            self.shape = Some(shape);
        }
        Ok(())
    }
}
