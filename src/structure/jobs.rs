//! Jobs: the stages of each group of progress variables, with their modes and their precedences.
//!
//! Stages across which a unit resource is held are one job, so that loading, working and unloading are scheduled as a
//! durative action would be.

use super::activities::Form;
use super::operator::{Operator, Point, Touch};
use super::stages::Stages;
use super::variables::{Need, StateVariable};
use super::{Leftover, Leftovers};
use petgraph::graph::DiGraph;
use rustc_hash::FxHashMap;
use std::ops::Range;

/// The most modes of a job of several stages.
const MOST_MODES: usize = 4096;

/// Operators that do the same thing, each from another value of one variable: a delivery from each place.
#[derive(Clone, Debug)]
pub struct Step {
    pub origin: Option<u32>,
    pub operators: Vec<u32>,
}

/// One way to do a job.
#[derive(Clone, Debug)]
pub struct Mode {
    /// The modes of successive jobs of a chain fit if the first leads to the node that the second is from.
    pub from: u32,
    pub to: u32,
    pub steps: Vec<Step>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Precedence {
    pub job: u32,
    /// The later job starts after this one's end, and not just after its start.
    pub is_after_end: bool,
    pub is_separated: bool,
    /// The later job cannot be done without it.
    pub is_required: bool,
}

#[derive(Clone, Debug)]
pub struct Job {
    pub chain: u32,
    pub modes: Vec<Mode>,
    pub predecessors: Vec<Precedence>,
}

/// Jobs of which all are done, in their order, or none.
#[derive(Clone, Debug)]
pub struct Chain {
    pub jobs: Range<u32>,
    pub is_optional: bool,
}

#[derive(Default)]
pub struct Jobs {
    pub jobs: Vec<Job>,
    pub chains: Vec<Chain>,
    /// Each job after its predecessors.
    pub in_order: Vec<u32>,
}

/// Sorts operators, which are already stored, into steps.
pub fn steps(ids: impl Iterator<Item = u32>, operators: &[Operator], variables: &[StateVariable]) -> Vec<Step> {
    let (mut steps, mut kinds, mut places) = (Vec::<Step>::new(), FxHashMap::default(), FxHashMap::default());
    // Operators from the same value are alternatives, and so belong to different steps.
    let mut repeats = FxHashMap::<_, u32>::default();
    for id in ids {
        let operator = &operators[id as usize];
        let origins =
            operator.touches.iter().filter(|touch| touch.leaves.is_some() && matches!(touch.need, Need::Is(_)));
        let origin = origins
            .max_by_key(|touch| (variables[touch.variable as usize].atoms.len(), touch.changes(), touch.variable));
        let need = |touch: &Touch| if origin == Some(touch) { Need::Any } else { touch.need.clone() };
        let mut touches: Vec<_> =
            operator.touches.iter().map(|touch| (touch.variable, need(touch), touch.leaves)).collect();
        touches.sort_by_key(|touch| touch.0);
        let next = kinds.len();
        let kind = *kinds.entry((origin.map(|touch| touch.variable), touches)).or_insert(next);
        let repeat = repeats.entry((kind, origin.map(|touch| touch.need.clone()))).or_default();
        *repeat += 1;
        let at = *places.entry((kind, *repeat)).or_insert(steps.len());
        steps.extend(
            (at == steps.len()).then(|| Step { origin: origin.map(|touch| touch.variable), operators: Vec::new() }),
        );
        steps[at].operators.push(id);
    }
    steps.iter_mut().for_each(|step| step.origin = step.origin.filter(|_| step.operators.len() > 1));
    steps
}

pub struct Builder<'a> {
    pub groups: &'a [Stages],
    pub variables: &'a [StateVariable],
    /// For each variable: its group if it records progress, and whether only jobs take it and give it back.
    pub group_of: &'a [Option<u32>],
    pub is_lockable: &'a [bool],
    /// Whether the schedule has to follow each variable.
    pub is_followed: &'a [bool],
    pub stocks: usize,
}

/// A group and one of its stages.
type Stage = (usize, usize);

impl Builder<'_> {
    fn operators(&self, (group, stage): Stage) -> impl Iterator<Item = &Operator> {
        self.groups[group].arcs[stage].iter().filter_map(|arc| arc.operator.as_ref())
    }

    /// The unit resources that are held at each node of a group.
    fn held(&self, group: &Stages) -> Vec<Vec<u32>> {
        let mut held = vec![Vec::new(); group.nodes.len()];
        for arc in group.arcs.iter().flatten() {
            let mut now = held[arc.from as usize].clone();
            let touches = arc.operator.iter().flat_map(|operator| &operator.touches);
            for touch in touches.filter(|touch| touch.changes() && self.is_lockable[touch.variable as usize]) {
                now.retain(|&variable| variable != touch.variable);
                now.extend(
                    (touch.leaves != Some(self.variables[touch.variable as usize].initial)).then_some(touch.variable),
                );
            }
            held[arc.to as usize] = now;
        }
        held
    }

    /// The shared variables of an operator, and after them its stocks.
    fn shared(&self, operator: &Operator) -> Vec<usize> {
        let touches =
            operator.touches.iter().map(|touch| touch.variable as usize).filter(|&at| self.group_of[at].is_none());
        touches.chain(operator.stocks.iter().map(|used| self.variables.len() + used.stock as usize)).collect()
    }

    /// For each group, the stages of each of its jobs. A job goes on while it holds a resource that guards all it uses.
    fn blocks(&self) -> Vec<Vec<Range<usize>>> {
        let held: Vec<_> = self.groups.iter().map(|group| self.held(group)).collect();
        let mut guards: Vec<Option<Vec<u32>>> = vec![None; self.variables.len() + self.stocks];
        for (group, held) in self.groups.iter().zip(&held).filter(|_| held.iter().flatten().any(|one| !one.is_empty()))
        {
            for (arc, operator) in group.arcs.iter().flatten().filter_map(|arc| Some((arc, arc.operator.as_ref()?))) {
                let borrowed = operator.touches.iter().filter(|touch| touch.is_exclusive()).map(|touch| touch.variable);
                let own: Vec<u32> =
                    held[arc.from as usize].iter().chain(&held[arc.to as usize]).copied().chain(borrowed).collect();
                for at in self.shared(operator) {
                    guards[at].get_or_insert_with(|| own.clone()).retain(|guard| own.contains(guard));
                }
            }
        }
        let blocks = |(group, held): (&Stages, &Vec<Vec<u32>>)| {
            let is_guarded = |operator: &Option<Operator>, node: u32| {
                let guards_all = |resource: &u32| {
                    operator
                        .iter()
                        .flat_map(|one| self.shared(one))
                        .all(|at| guards[at].as_ref().is_some_and(|all| all.contains(resource)))
                };
                held[node as usize].iter().any(guards_all)
            };
            let is_inside = |layer: &usize| {
                group.arcs[layer - 1].iter().all(|arc| is_guarded(&arc.operator, arc.to))
                    && group.arcs[*layer].iter().all(|arc| is_guarded(&arc.operator, arc.from))
            };
            let cuts: Vec<usize> = [0]
                .into_iter()
                .chain((1..group.arcs.len()).filter(|layer| !is_inside(layer)))
                .chain([group.arcs.len()])
                .collect();
            cuts.windows(2).map(|pair| pair[0]..pair[1]).filter(|block| !block.is_empty()).collect()
        };
        self.groups.iter().zip(&held).map(blocks).collect()
    }

    /// The layers of its group in which a need on a progress variable is surely met.
    fn span(&self, touch: &Touch) -> Option<(usize, Range<usize>)> {
        let at = self.group_of[touch.variable as usize]? as usize;
        let group = &self.groups[at];
        let is_met = |&layer: &usize| group.layer(layer).all(|node| group.meets(node, touch.variable, &touch.need));
        let first = (0..=group.arcs.len()).find(is_met).unwrap_or(group.arcs.len() + 1);
        Some((at, first..first + (first..=group.arcs.len()).take_while(is_met).count()))
    }

    /// What an operator needs of other groups.
    fn spans<'o>(
        &'o self,
        operator: &'o Operator,
        own: usize,
    ) -> impl Iterator<Item = (&'o Touch, usize, Range<usize>)> {
        let foreign =
            operator.touches.iter().filter(move |touch| self.group_of[touch.variable as usize] != Some(own as u32));
        foreign.filter_map(|touch| self.span(touch).map(|(group, layers)| (touch, group, layers)))
    }

    /// The modes of one stage. Their operators are stored, with only what a schedule has to follow.
    fn modes(&self, (group, stage): Stage, stored: &mut Vec<Operator>, leftovers: &mut Leftovers) -> Vec<Mode> {
        let mut arcs: Vec<_> = self.groups[group].arcs[stage].iter().collect();
        arcs.sort_by_key(|arc| (arc.from, arc.to));
        let mut modes = Vec::new();
        for parallel in arcs.chunk_by(|a, b| (a.from, a.to) == (b.from, b.to)) {
            let first = stored.len() as u32;
            for mut operator in
                parallel.iter().map(|arc| arc.operator.clone().unwrap_or_else(|| Operator::new(Form::Automatic)))
            {
                if self.spans(&operator, group).any(|span| span.2.is_empty()) {
                    leftovers.note(Leftover::Action, || "a job that needs one way of doing another".to_owned());
                    continue;
                }
                self.strip(&mut operator);
                stored.push(operator);
            }
            let mode = |step| Mode { from: parallel[0].from, to: parallel[0].to, steps: vec![step] };
            modes.extend(steps(first..stored.len() as u32, stored, self.variables).into_iter().map(mode));
        }
        modes
    }

    /// Takes out of an operator what precedences see to.
    pub fn strip(&self, operator: &mut Operator) {
        operator.touches.retain_mut(|touch| {
            let is_progress = self.group_of[touch.variable as usize].is_some();
            touch.need = if is_progress { Need::Any } else { touch.need.clone() };
            operator.cost += if is_progress { std::mem::take(&mut touch.toll) } else { 0.0 };
            self.is_followed[touch.variable as usize] && !(is_progress && touch.leaves.is_none())
        });
    }

    /// Whether the stages of a group can never overlap: each takes one variable away at its start.
    fn is_sequential(&self, group: &Stages) -> bool {
        let takes = |operator: &Operator, id: u32| {
            let is_taken = |touch: &Touch| {
                matches!(touch.need, Need::Is(_)) && touch.during == Some(self.variables[id as usize].none())
            };
            operator.longest == 0.0 || operator.touch(id).is_some_and(is_taken)
        };
        let operators = || group.arcs.iter().flatten().filter_map(|arc| arc.operator.as_ref());
        group.arcs.len() < 2 || group.variables.iter().any(|&id| operators().all(|operator| takes(operator, id)))
    }

    /// `None` if the precedences form a cycle.
    pub fn build(&self, stored: &mut Vec<Operator>, leftovers: &mut Leftovers) -> Option<Jobs> {
        let (blocks, mut found, mut job_of) = (self.blocks(), Jobs::default(), Vec::new());
        for (at, (group, blocks)) in self.groups.iter().zip(&blocks).enumerate() {
            let first = found.jobs.len() as u32;
            job_of.push(
                blocks.iter().zip(first..).flat_map(|(block, job)| block.clone().map(move |_| job)).collect::<Vec<_>>(),
            );
            for (block, job) in blocks.iter().zip(first..) {
                let mut modes = self.modes((at, block.start), stored, leftovers);
                for stage in block.clone().skip(1) {
                    let next = self.modes((at, stage), stored, leftovers);
                    let longer = modes.iter().flat_map(|mode| {
                        next.iter().filter(|next| next.from == mode.to).map(|next| Mode {
                            from: mode.from,
                            to: next.to,
                            steps: [&mode.steps[..], &next.steps].concat(),
                        })
                    });
                    modes = longer.take(MOST_MODES).collect();
                }
                leftovers.has_assumptions |= modes.len() == MOST_MODES || !(job > first || self.is_sequential(group));
                let previous = (job > first).then(|| Precedence {
                    job: job - 1,
                    is_after_end: true,
                    is_separated: true,
                    is_required: true,
                });
                found.jobs.push(Job {
                    chain: found.chains.len() as u32,
                    modes,
                    predecessors: previous.into_iter().collect(),
                });
            }
            let chain = Chain { jobs: first..found.jobs.len() as u32, is_optional: group.is_optional };
            found.chains.extend((!blocks.is_empty()).then_some(chain));
        }
        for (at, jobs) in job_of.iter().enumerate() {
            (0..jobs.len()).for_each(|stage| self.order((at, stage), &job_of, &mut found.jobs, leftovers));
        }
        found.sort()?;
        Some(found)
    }

    /// Adds the precedences that a stage's operators ask for. What one of them needs, all wait for.
    fn order(&self, stage: Stage, job_of: &[Vec<u32>], jobs: &mut [Job], leftovers: &mut Leftovers) {
        let (own, mut asked) = (job_of[stage.0][stage.1], Vec::<(&Touch, usize)>::new());
        for operator in self.operators(stage) {
            let is_foreign =
                |touch: &&Touch| self.group_of[touch.variable as usize].is_some_and(|group| group as usize != stage.0);
            for touch in operator.touches.iter().filter(is_foreign) {
                match asked.iter_mut().find(|one| one.0 == touch) {
                    Some(known) => known.1 += 1,
                    None => asked.push((touch, 1)),
                }
            }
        }
        for (touch, count) in asked {
            let Some((group, layers)) = self.span(touch).filter(|span| !span.1.is_empty()) else { continue };
            let mut is_exact = count == self.groups[stage.0].arcs[stage.1].len()
                && (stage.1 == 0 || job_of[stage.0][stage.1 - 1] != own);
            if let Some(giver) = layers.start.checked_sub(1) {
                let job = job_of[group][giver];
                let is_early = |operator: &Operator| {
                    operator
                        .touch(touch.variable)
                        .and_then(|one| one.during)
                        .is_some_and(|value| touch.need.allows(value))
                };
                let is_alone = job_of[group].iter().filter(|&&other| other == job).count() == 1;
                let takes_time = self.operators((group, giver)).any(|operator| operator.longest > 0.0);
                let is_after_end = !(is_alone && takes_time && self.operators((group, giver)).all(is_early));
                let is_mixed = |node| self.groups[group].meets(node, touch.variable, &touch.need);
                is_exact &= job_of[group].get(giver + 1) != Some(&job)
                    && touch.reads[..2].contains(&true)
                    && !self.groups[group].layer(giver).any(is_mixed);
                is_exact &=
                    !is_after_end || self.operators((group, giver)).all(|one| one.longest == 0.0 || !is_early(one));
                let is_separated = touch.reads[Point::Start as usize] || !touch.reads[Point::During as usize];
                jobs[own as usize].predecessors.push(Precedence { job, is_after_end, is_separated, is_required: true });
            }
            if let Some(&taker) = job_of[group].get(layers.end - 1) {
                let is_after_end = touch.reads[1..].contains(&true)
                    || job_of[stage.0].iter().filter(|&&other| other == own).count() > 1;
                jobs[taker as usize].predecessors.push(Precedence {
                    job: own,
                    is_after_end,
                    is_separated: true,
                    is_required: false,
                });
            }
            if !is_exact {
                leftovers.note(Leftover::Action, || "a precedence that only some ways of doing a job need".to_owned());
            }
        }
    }
}

impl Jobs {
    /// Finds an order, and makes the chains that a mandatory one requires mandatory too.
    fn sort(&mut self) -> Option<()> {
        let mut graph = DiGraph::<(), ()>::new();
        self.jobs.iter().for_each(|_| _ = graph.add_node(()));
        let arcs = self
            .jobs
            .iter()
            .zip(0_u32..)
            .flat_map(|(job, at)| job.predecessors.iter().map(move |before| (before.job, at)));
        graph.extend_with_edges(arcs);
        self.in_order =
            petgraph::algo::toposort(&graph, None).ok()?.into_iter().map(|node| node.index() as u32).collect();
        let mut pending: Vec<usize> = (0..self.chains.len()).filter(|&at| !self.chains[at].is_optional).collect();
        while let Some(at) = pending.pop() {
            let before = self.chains[at].jobs.clone().flat_map(|job| &self.jobs[job as usize].predecessors);
            for chain in before.filter(|one| one.is_required).map(|one| self.jobs[one.job as usize].chain as usize) {
                pending.extend(std::mem::take(&mut self.chains[chain].is_optional).then_some(chain));
            }
        }
        Some(())
    }
}
