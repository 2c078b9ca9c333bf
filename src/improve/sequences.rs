//! A plan as sequences of jobs on its resources. A schedule that lacks mandatory jobs is moved towards having them.

use super::local_search::{Representation, Score};
use super::neighbourhoods::{Neighbourhood, SEQUENCE, SequenceMove};
use crate::limits::Halt;
use crate::schedule::{Component, Editor, Sequences, Standing, TabuSearch};

/// The work of choosing a move and of judging its result, and that for each job.
const MOVE: u64 = 30;
const JOBS_PER_UNIT: u64 = 8;

pub struct SequenceMoves<'m> {
    pub editor: Editor<'m>,
    tabu: Option<TabuSearch<'m>>,
    standing: Standing,
    /// For each job, after how many moves it has been missing. Those that are hard to place come to count for more.
    absences: Vec<u64>,
    scale: f64,
    /// Among how many jobs the loss is spread.
    pub cost_bearers: usize,
    /// Which rows of the table make sense for the task.
    suitable: Vec<SequenceMove>,
    /// The moves that have been tried, with those of tabu searches that are gone.
    moves: u64,
    work: u64,
}

impl<'m> SequenceMoves<'m> {
    pub fn new(editor: Editor<'m>) -> Self {
        let model = editor.model();
        let has = |property: &dyn Fn(&Component) -> bool| {
            model.components.iter().any(|one| !one.modes.is_empty() && property(one))
        };
        let suits = |kind: &SequenceMove| match kind {
            SequenceMove::Reinsert(crate::schedule::Ruin::Strings) => {
                model.modes.iter().any(|mode| mode.ways.len() > 2)
            }
            SequenceMove::Critical | SequenceMove::Sort => has(&|one| !one.is_serial && one.is_timed),
            SequenceMove::Justify => has(&|one| !one.sizes.is_empty() && !one.is_serial && one.is_regular),
            SequenceMove::Wait => has(&|one| !one.is_serial && !one.is_regular),
            SequenceMove::Refill => has(&|one| !one.refills.is_empty()),
            _ => true,
        };
        let suitable = SEQUENCE.iter().map(|row| row.kind).filter(suits).collect();
        let (standing, absences) = (editor.standing(), vec![1; model.jobs().len()]);
        let mut this =
            Self { editor, tabu: None, standing, absences, scale: 0.0, cost_bearers: 1, suitable, moves: 0, work: 0 };
        this.review();
        this
    }

    /// Takes a schedule up.
    pub fn adopt(&mut self, sequences: &Sequences) {
        self.editor.adopt(sequences);
        self.review();
    }

    fn review(&mut self) {
        self.standing = self.editor.standing();
        self.scale = self.editor.scale();
        self.cost_bearers = self.editor.cost_bearers();
        if self.tabu.as_ref().is_none_or(|tabu| tabu.is_behind(&self.editor)) {
            self.moves = self.moves_tried();
            self.tabu = TabuSearch::new(&self.editor);
        }
    }

    pub fn moves_tried(&self) -> u64 {
        self.moves + self.tabu.as_ref().map_or(0, |tabu| tabu.moves_tried)
    }

    fn absence(&self) -> u64 {
        self.editor.missing().map(|job| self.absences[job as usize]).sum()
    }

    /// Says whether it has left a schedule that can be kept.
    fn make(&mut self, kind: SequenceMove) -> bool {
        let editor = &mut self.editor;
        match kind {
            SequenceMove::Reinsert(ruin) => editor.ruin_and_recreate(ruin),
            SequenceMove::Refill => editor.move_refill(),
            SequenceMove::Shift => editor.shift().is_some(),
            SequenceMove::Swap => editor.swap().is_some(),
            SequenceMove::Critical => editor.reverse_critical_pair().is_some(),
            SequenceMove::Sort => editor.sort().is_some(),
            SequenceMove::Justify => editor.justify().is_some(),
            SequenceMove::Wait => editor.rewait().is_some(),
            SequenceMove::Tabu => self.tabu.as_mut().and_then(|tabu| tabu.advance(editor)).is_some(),
        }
    }
}

impl Representation for SequenceMoves<'_> {
    type Move = SequenceMove;
    type Plan = Sequences;
    const NEIGHBOURHOODS: &'static [Neighbourhood<SequenceMove>] = SEQUENCE;

    fn score(&self) -> Option<Score> {
        let Standing { missing, shortfall, loss } = self.standing;
        Some(Score { violation: missing as f64 + shortfall, violated: missing, loss, steps: 0 })
    }

    fn plan(&self) -> Option<Sequences> {
        Some(self.editor.plan())
    }

    fn try_move(&mut self, kind: SequenceMove, most_loss: f64) -> Result<(), Halt> {
        let (old, absence) = (self.standing, if self.standing.missing > 0 { self.absence() } else { 0 });
        self.work += MOVE + self.absences.len() as u64 / JOBS_PER_UNIT;
        self.moves += 1;
        let new = self.make(kind).then(|| self.editor.standing()).filter(|new| match new.missing + old.missing {
            0 => new.shortfall < old.shortfall || (new.shortfall == old.shortfall && new.loss <= most_loss),
            _ => {
                let (now, is_cheap) = (
                    self.absence(),
                    new.loss <= most_loss || old.missing > 0 && new.loss <= old.loss + 0.02 * self.scale,
                );
                new.missing < old.missing || now < absence || (now == absence && is_cheap)
            }
        });
        match new {
            Some(new) => {
                self.editor.commit();
                self.standing = new;
                if old.missing > 0 && new.missing == 0 {
                    self.review();
                }
            }
            None => self.editor.take_back(),
        }
        if self.standing.missing > 0 {
            self.editor.missing().for_each(|job| self.absences[job as usize] += 1);
        }
        Ok(())
    }

    fn suits(&self, kind: SequenceMove) -> bool {
        match &self.tabu {
            Some(tabu) if tabu.is_exact && self.standing.missing == 0 => kind == SequenceMove::Tabu,
            tabu => self.suitable.contains(&kind) && (kind != SequenceMove::Tabu || tabu.is_some()),
        }
    }

    fn scale(&self, _: f64) -> f64 {
        self.scale
    }

    fn work(&self) -> u64 {
        self.work + self.editor.work()
    }

    fn replay_work(&self) -> u64 {
        self.absences.len() as u64
    }
}
