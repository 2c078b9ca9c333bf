//! Greedy action elimination (Nakhost and Müller, 2010): a step goes, with all that then cannot apply, if what is left
//! is a plan that is no worse.

/// Losses that differ by this share are the same. A plan that is no shorter has to be cheaper by that one.
const NOISE: f64 = 1e-7;
const GAIN: f64 = 1e-5;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Outcome {
    pub loss: f64,
    pub steps: usize,
}

impl Outcome {
    fn betters(self, known: Self) -> bool {
        self.loss <= known.loss + known.loss.abs() * if self.steps < known.steps { NOISE } else { -GAIN }
            && (self.steps < known.steps || self.loss < known.loss)
    }
}

/// What a trial makes of a step.
pub enum Reduction<S> {
    NotPossible,
    Dropped,
    /// A smaller step takes its place.
    To(S),
}

/// Plays steps one after another.
pub trait Replay {
    type Step: Clone;
    /// In how many ways a step can be reduced.
    const WAYS: usize = 1;

    fn reduce(&self, step: &Self::Step, way: usize) -> Reduction<Self::Step>;

    /// Goes back to the initial state.
    fn restart(&mut self);

    /// Remembers the present point, for `restore`.
    fn save(&mut self);

    fn restore(&mut self);

    /// The step as it has applied, or `None` if it does not.
    fn push(&mut self, step: &Self::Step) -> Option<Self::Step>;

    /// `None` unless the steps so far are a plan.
    fn outcome(&mut self) -> Option<Outcome>;

    fn work(&self) -> u64;
}

#[derive(Clone, Copy)]
pub struct Effort {
    /// A step is also reduced together with each of this many after it, one of which may undo it.
    pub partners: usize,
    /// What has gone may have been all that an earlier step was for, so the plan is gone through up to this often.
    pub passes: usize,
    pub work: u64,
}

/// The steps that apply if the first and the one at `partner` are reduced, with their outcome.
fn trial<R: Replay>(replay: &mut R, steps: &[R::Step], way: usize, partner: usize) -> Option<(Vec<R::Step>, Outcome)> {
    let is_possible = |at: usize| !matches!(replay.reduce(&steps[at], way), Reduction::NotPossible);
    (is_possible(0) && is_possible(partner)).then_some(())?;
    let mut kept = Vec::new();
    for (at, step) in steps.iter().enumerate() {
        match (at == 0 || at == partner).then(|| replay.reduce(step, way)) {
            None => kept.extend(replay.push(step)),
            Some(Reduction::To(smaller)) => kept.extend(replay.push(&smaller)),
            Some(_) => {}
        }
    }
    let outcome = replay.outcome();
    replay.restore();
    Some((kept, outcome?))
}

/// Takes needless steps out of a plan whose outcome is `known`, and returns the outcome of what is left.
pub fn eliminate<R: Replay>(replay: &mut R, steps: &mut Vec<R::Step>, mut known: Outcome, effort: Effort) -> Outcome {
    let deadline = replay.work().saturating_add(effort.work);
    for _ in 0..effort.passes {
        let (before, mut at) = (known, 0);
        replay.restart();
        while at < steps.len() && replay.work() < deadline {
            replay.save();
            let partners = 0..=effort.partners.min(steps.len() - at - 1);
            let mut trials = (0..R::WAYS).flat_map(|way| partners.clone().map(move |partner| (way, partner)));
            let better = trials.find_map(|(way, partner)| {
                trial(replay, &steps[at..], way, partner).filter(|(_, outcome)| outcome.betters(known))
            });
            match better {
                Some((rest, outcome)) => {
                    steps.splice(at.., rest);
                    known = Outcome { loss: outcome.loss.min(known.loss), ..outcome };
                }
                None if replay.push(&steps[at]).is_some() => at += 1,
                None => break,
            }
        }
        if known == before {
            break;
        }
    }
    known
}

#[cfg(test)]
mod tests {
    use super::{Effort, Outcome, Reduction, Replay, eliminate};

    /// Steps add to a stock that may not go below zero, and has to end at 3.
    #[derive(Default)]
    struct Stock {
        applied: Vec<i32>,
        saved: usize,
        work: u64,
    }

    impl Replay for Stock {
        type Step = i32;

        fn reduce(&self, _: &i32, _: usize) -> Reduction<i32> {
            Reduction::Dropped
        }

        fn restart(&mut self) {
            self.applied.clear();
        }

        fn save(&mut self) {
            self.saved = self.applied.len();
        }

        fn restore(&mut self) {
            self.applied.truncate(self.saved);
        }

        fn push(&mut self, &step: &i32) -> Option<i32> {
            self.work += 1;
            (self.applied.iter().sum::<i32>() + step >= 0).then(|| *self.applied.push_mut(step))
        }

        fn outcome(&mut self) -> Option<Outcome> {
            (self.applied.iter().sum::<i32>() == 3).then_some(Outcome { loss: 1.0, steps: self.applied.len() })
        }

        fn work(&self) -> u64 {
            self.work
        }
    }

    fn left_of(steps: &[i32], partners: usize, work: u64) -> Vec<i32> {
        let (mut steps, known) = (steps.to_vec(), Outcome { loss: 1.0, steps: steps.len() });
        eliminate(&mut Stock::default(), &mut steps, known, Effort { partners, passes: 9, work });
        steps
    }

    #[test]
    fn a_step_goes_with_those_that_then_cannot_apply() {
        assert_eq!(left_of(&[9, -9, 3], 0, 100), [3]);
    }

    #[test]
    fn a_step_and_its_inverse_go_only_together() {
        assert_eq!([left_of(&[3, 1, -1], 0, 100), left_of(&[3, 1, -1], 1, 100)], [vec![3, 1, -1], vec![3]]);
    }

    #[test]
    fn nothing_goes_without_a_budget() {
        assert_eq!(left_of(&[9, -9, 3], 0, 0), [9, -9, 3]);
    }
}
