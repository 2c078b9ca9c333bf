//! From sequences to the steps of a plan.

use super::dispatch::Placed;
use super::editor::Editor;
use super::profile::Happenings;
use super::sequence::Sequence;
use crate::plan::{Digits, Entry, Schedule, tidy_times};
use crate::structure::Form;

/// Which happenings are kept the separation apart.
#[derive(Clone, Copy, PartialEq)]
pub enum Spacing {
    /// Those that use one variable, stock or capacity.
    Interfering,
    /// All but two ends. Validators also count what a condition names in a part that cannot matter.
    Everything,
}

impl Editor<'_> {
    /// Dispatches a draft with the separation, and returns its steps.
    fn dispatch(&mut self, draft: &mut Sequence, others: Option<&Happenings>) -> Option<Vec<Placed>> {
        let was_exact = std::mem::replace(&mut self.decoder.is_exact, true);
        self.decoder.dispatcher.log = Some(Vec::new());
        self.decoder.dispatcher.everything = others.cloned();
        let outcome = self.decoder.decode(draft, None);
        self.decoder.is_exact = was_exact;
        self.decoder.dispatcher.everything = None;
        self.decoder.dispatcher.log.take().filter(|_| outcome.is_ok())
    }

    /// The steps of a component, with its end. Its planned times are tried first, and then its earliest.
    fn steps(&mut self, component: usize, others: Option<&Happenings>) -> Option<(Vec<Placed>, f64)> {
        let (own, sequence) = (&self.model.components[component], &self.sequences[component]);
        let planned: Vec<f64> = sequence.entries.iter().map(|entry| entry.planned).collect();
        let mut drafts = vec![self.draft(component)];
        if !own.sizes.is_empty() {
            // In the order of time, the separation makes no job miss the gap that it has filled.
            drafts.push(self.sorted(component, &planned));
        } else if !own.is_regular && own.is_serial {
            let mut waiting = self.draft(component);
            waiting.visits.iter_mut().zip(planned).for_each(|(visit, time)| visit.not_before = time);
            if let Some(steps) = self.dispatch(&mut waiting, others) {
                return Some((steps, waiting.end));
            }
        }
        drafts.retain(|draft| self.keeps_precedences(draft));
        let outcomes = drafts
            .into_iter()
            .filter_map(|mut draft| Some((self.dispatch(&mut draft, others)?, draft.end, self.change(&draft))));
        outcomes.min_by(|a, b| a.2.total_cmp(&b.2)).map(|best| (best.0, best.1))
    }

    /// From now on it keeps the separation under capacities too. Says whether that is new.
    pub fn keep_separation(&mut self) -> bool {
        self.model.structure.separation > 0.0 && !std::mem::replace(&mut self.decoder.is_exact, true)
    }

    /// The plan of the schedule. `None` if the separation breaks it.
    pub fn schedule(&mut self, spacing: Spacing) -> Option<Schedule> {
        let mut others = (spacing == Spacing::Everything).then(Happenings::default);
        let (mut steps, mut makespan) = (Vec::new(), 0.0_f64);
        for component in 0..self.sequences.len() {
            let (own, end) = self.steps(component, others.as_ref())?;
            others.iter_mut().for_each(|others| own.iter().for_each(|step| others.note(step.start, step.end)));
            steps.extend(own);
            makespan = makespan.max(end);
        }
        let (end, mut entries) = (self.end_after(makespan), Vec::new());
        let tidy = tidy_times(end, Digits::Tidy);
        // A stop comes before the starts of its instant, as the end of a durative action does.
        let mut add = |time: f64, action, duration, is_late: bool| {
            entries.push((is_late, Entry { time: tidy(time), action, duration, controls: Vec::new() }))
        };
        for Placed { operator, start, end, .. } in steps {
            match self.model.structure.operator(operator).form {
                Form::Instant(action) | Form::Triggered(action) => add(start, action, None, true),
                Form::Durative(action) => add(start, action, Some(tidy(tidy(end) - tidy(start))), true),
                Form::Stopped(action, stop) => {
                    add(start, action, None, true);
                    add(end, stop, None, end == start);
                }
                Form::Automatic => {}
            }
        }
        entries.sort_by(|a, b| a.1.time.total_cmp(&b.1.time).then(a.0.cmp(&b.0)));
        Some(Schedule { entries: entries.into_iter().map(|entry| entry.1).collect(), end: tidy(end) })
    }
}
