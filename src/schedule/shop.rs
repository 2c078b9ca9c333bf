//! A component as a disjunctive graph: jobs with precedences, each on one or two unit resources, under the makespan.

use super::NONE;
use super::model::{Bond, Model, Purpose};
use rustc_hash::FxHashMap;

/// The most resources of a mode, once those are merged that always go together.
pub const SLOTS: usize = 2;

pub struct Shop {
    /// The jobs of the component. Their places here are the graph's nodes.
    pub jobs: Vec<u32>,
    pub node_of: FxHashMap<u32, u32>,
    pub predecessors: Vec<Vec<u32>>,
    pub successors: Vec<Vec<u32>>,
    /// For each of the model's modes, its resources with that of its main variable first, and when it is released.
    pub resources: Vec<[u32; SLOTS]>,
    pub releases: Vec<f64>,
    pub resource_count: usize,
    /// Some time depends on the job before.
    pub has_set_ups: bool,
}

impl Shop {
    /// `None` if something other than the makespan matters, or if more than order limits a job.
    pub fn of(model: &Model, at: usize) -> Option<Self> {
        let (structure, component) = (&model.structure, &model.components[at]);
        let is_plain = component.sizes.is_empty()
            && component.stocks.is_empty()
            && !component.is_serial
            && !component.has_timed_costs;
        (is_plain && model.time_price > 0.0).then_some(())?;
        let modes = || component.modes.iter().copied().filter(|&id| model.mode(id).purpose != Purpose::Home);
        let mut jobs: Vec<u32> = modes().map(|id| model.mode(id).job()).collect::<Option<_>>()?;
        jobs.dedup();
        let is_simple = |&job: &u32| {
            let modes = || {
                model.modes_of[job as usize]
                    .clone()
                    .map(|id| model.mode(id))
                    .filter(|mode| mode.component as usize == at)
            };
            let costs = || modes().flat_map(|mode| &mode.ways).map(|way| way.cost).filter(|cost| cost.is_finite());
            let is_fixed = modes()
                .flat_map(|mode| model.operators(mode))
                .all(|one| one.is_fixed() && one.starts.as_ref().is_none_or(|starts| starts.intervals().len() == 1));
            let follows = structure.work.jobs[job as usize].predecessors.iter().all(|one| one.is_after_end);
            is_fixed
                && follows
                && !model.is_optional(job)
                && model.bond(job) == Bond::Loose
                && costs().all(|cost| Some(cost) == costs().next())
        };
        jobs.iter().all(is_simple).then_some(())?;

        let variables =
            |id: u32| model.samples(model.mode(id)).flat_map(|operator| &operator.touches).map(|touch| touch.variable);
        let mut users = FxHashMap::<u32, Vec<u32>>::default();
        modes().for_each(|id| variables(id).for_each(|variable| users.entry(variable).or_default().push(id)));
        users.values_mut().for_each(Vec::dedup);
        // A variable whose users all use another adds no constraint to that one.
        let cover = |(&variable, own): (&u32, &Vec<u32>)| {
            let covers = variables(own[0]).filter(|other| own.iter().all(|id| users[other].binary_search(id).is_ok()));
            (variable, covers.max_by_key(|other| (users[other].len(), *other)).unwrap_or(variable))
        };
        let (covers, mut numbers): (FxHashMap<u32, u32>, _) = (users.iter().map(cover).collect(), FxHashMap::default());
        let (mut resources, mut releases) = (vec![[NONE; SLOTS]; model.modes.len()], vec![0.0; model.modes.len()]);
        for id in modes() {
            let mut slots = Vec::new();
            for variable in
                [model.mode(id).main].into_iter().chain(variables(id)).filter_map(|variable| covers.get(&variable))
            {
                let next = numbers.len() as u32;
                slots.extend(
                    Some(*numbers.entry(*variable).or_insert(next)).filter(|resource| !slots.contains(resource)),
                );
            }
            resources[id as usize].get_mut(..slots.len())?.copy_from_slice(&slots);
            let first = model.samples(model.mode(id)).next()?;
            releases[id as usize] = first.starts.as_ref().and_then(|starts| starts.next(0.0)).unwrap_or(0.0);
        }
        let node_of: FxHashMap<u32, u32> = jobs.iter().copied().zip(0..).collect();
        let nodes = |jobs: &mut dyn Iterator<Item = u32>| {
            let mut nodes: Vec<u32> = jobs.filter_map(|job| node_of.get(&job).copied()).collect();
            nodes.sort_unstable();
            nodes.dedup();
            nodes
        };
        let predecessors = jobs
            .iter()
            .map(|&job| nodes(&mut structure.work.jobs[job as usize].predecessors.iter().map(|one| one.job)))
            .collect();
        let successors = jobs.iter().map(|&job| nodes(&mut model.successors[job as usize].iter().copied())).collect();
        let has_set_ups =
            modes().any(|id| model.mode(id).ways.iter().filter(|way| way.cost.is_finite()).nth(1).is_some());
        Some(Self {
            jobs,
            node_of,
            predecessors,
            successors,
            resources,
            releases,
            resource_count: numbers.len(),
            has_set_ups,
        })
    }
}
