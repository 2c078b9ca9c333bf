//! The actions, events and processes whose facts hold. Only those that read a fact are looked at when it changes.

use crate::task::{Bits, Condition, State, Task};

pub struct Live {
    /// The facts that the lists are for.
    facts: Bits,
    /// For each fact, the conditions of which it is a conjunct, each with the value that it needs.
    readers: Vec<Vec<(u32, bool)>>,
    /// For each condition, how many of those are not met. The actions' come first, and then the events'.
    missing: Vec<u32>,
    met: Bits,
    first_event: u32,
    first_process: u32,
    /// Indices, in order.
    pub actions: Vec<u32>,
    pub events: Vec<u32>,
    pub processes: Vec<u32>,
}

impl Live {
    pub fn new(task: &Task) -> Self {
        let (actions, events) =
            (task.actions.iter().map(|action| action.gate()), task.events.iter().map(|event| &event.condition));
        let conditions = actions.chain(events).chain(task.processes.iter().map(|process| &process.condition));
        let (mut readers, mut missing) = (vec![Vec::new(); task.facts.len()], Vec::new());
        for (condition, index) in conditions.zip(0..) {
            let facts = condition
                .conjuncts()
                .iter()
                .filter_map(|part| if let Condition::Fact(id, value) = *part { Some((id, value)) } else { None });
            facts.clone().for_each(|(id, value)| readers[id.index()].push((index, value)));
            missing.push(facts.filter(|&(id, value)| task.initial.facts.get(id.index()) != value).count() as u32);
        }
        let mut met = Bits::new(missing.len());
        missing.iter().enumerate().for_each(|(at, &count)| met.set(at, count == 0));
        let (first_event, (actions, events, processes)) = (task.actions.len() as u32, Default::default());
        let first_process = first_event + task.events.len() as u32;
        let mut this = Self {
            facts: task.initial.facts.clone(),
            readers,
            missing,
            met,
            first_event,
            first_process,
            actions,
            events,
            processes,
        };
        this.list();
        this
    }

    fn list(&mut self) {
        [&mut self.actions, &mut self.events, &mut self.processes].into_iter().for_each(Vec::clear);
        for index in self.met.ones().map(|index| index as u32) {
            match index {
                _ if index < self.first_event => self.actions.push(index),
                _ if index < self.first_process => self.events.push(index - self.first_event),
                _ => self.processes.push(index - self.first_process),
            }
        }
    }

    /// Brings the lists up to a state.
    #[inline]
    pub fn follow(&mut self, state: &State) {
        if self.facts.0.iter().zip(&state.facts.0).any(|(known, word)| known != word) {
            self.update(state);
        }
    }

    fn update(&mut self, state: &State) {
        for (at, (known, &word)) in self.facts.0.iter_mut().zip(&state.facts.0).enumerate() {
            let mut changed = std::mem::replace(known, word) ^ word;
            while changed != 0 {
                let bit = changed.trailing_zeros() as usize;
                changed &= changed - 1;
                for &(reader, needed) in &self.readers[64 * at + bit] {
                    let missing = &mut self.missing[reader as usize];
                    *missing = if needed == (word >> bit & 1 == 1) { *missing - 1 } else { *missing + 1 };
                    self.met.set(reader as usize, *missing == 0);
                }
            }
        }
        self.list();
    }
}
