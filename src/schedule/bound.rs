//! A loss that no plan is under, from the structure: the critical path, the load of each resource, and the cheapest way
//! into each stop. It assumes no separation, no deadline and no choice that a schedule makes.

use super::model::Model;
use crate::structure::{Form, Job, Need, Operator, Structure};
use rustc_hash::{FxHashMap, FxHashSet};

fn least(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(f64::INFINITY, f64::min)
}

/// The least of some figure that a job comes to, summed over its steps.
fn least_of(structure: &Structure, job: &Job, figure: &impl Fn(&Operator) -> f64) -> f64 {
    let of_step =
        |step: &crate::structure::Step| least(step.operators.iter().map(|&id| figure(structure.operator(id))));
    least(job.modes.iter().map(|mode| mode.steps.iter().map(of_step).sum()))
}

/// A duration that is free may be shorter than a schedule would make it.
fn least_length(operator: &Operator) -> f64 {
    if operator.is_fixed() { operator.length } else { 0.0 }
}

/// Whether the durations that follow from timers hold in every plan: each timer is used by one activity at a time, and is
/// set back unless only one job uses it.
fn are_timers_sure(structure: &Structure) -> bool {
    let jobs = structure.work.jobs.iter().enumerate().flat_map(|(at, job)| {
        job.modes
            .iter()
            .flat_map(|mode| &mode.steps)
            .flat_map(move |step| step.operators.iter().map(move |&id| (id, Some(at))))
    });
    let others = structure
        .transitions
        .iter()
        .map(|one| one.operator)
        .chain(structure.refills.iter().flat_map(|step| step.operators.clone()));
    let mut users = FxHashMap::<_, Vec<(&Operator, Option<usize>)>>::default();
    for (operator, job) in jobs.chain(others.map(|id| (id, None))).map(|(id, job)| (structure.operator(id), job)) {
        operator
            .timer
            .iter()
            .flat_map(|timer| &timer.variables)
            .for_each(|&id| users.entry(id).or_default().push((operator, job)));
    }
    users.values().all(|users| {
        let is_private = users.iter().all(|user| user.1.is_some() && user.1 == users[0].1);
        let holds = |operator: &Operator, variable: u32| {
            operator.touch(variable).is_some_and(|touch| {
                touch.is_exclusive() && touch.during.is_some_and(|value| !touch.need.allows(value))
            })
        };
        let is_exclusive =
            users[0].0.touches.iter().any(|touch| users.iter().all(|user| holds(user.0, touch.variable)));
        is_private
            || (is_exclusive && users.iter().all(|user| user.0.timer.as_ref().is_some_and(|timer| timer.is_reset)))
    })
}

struct Bound<'s> {
    structure: &'s Structure<'s>,
    mandatory: Vec<usize>,
    /// For each job: its least length, and the least time before its start and after its end.
    lengths: Vec<f64>,
    heads: Vec<f64>,
    tails: Vec<f64>,
}

impl<'s> Bound<'s> {
    fn new(model: &'s Model) -> Self {
        let (structure, jobs) = (&model.structure, &model.structure.work.jobs);
        let length = |job: &Job| least_of(structure, job, &least_length);
        let release = |job: &Job| {
            least(job.modes.iter().flat_map(|mode| &mode.steps[0].operators).map(|&id| structure.operator(id).release))
        };
        let mandatory = (0..jobs.len()).filter(|&job| !model.is_optional(job as u32)).collect();
        let mut this = Self {
            structure,
            mandatory,
            lengths: jobs.iter().map(length).collect(),
            heads: jobs.iter().map(release).collect(),
            tails: vec![0.0; jobs.len()],
        };
        let required = |job: u32| {
            jobs[job as usize]
                .predecessors
                .iter()
                .filter(|one| one.is_required)
                .map(move |one| (one.job as usize, job as usize, one.is_after_end))
        };
        for (before, job, is_after_end) in structure.work.in_order.iter().flat_map(|&job| required(job)) {
            this.heads[job] =
                this.heads[job].max(this.heads[before] + if is_after_end { this.lengths[before] } else { 0.0 });
        }
        for (before, job, _) in structure
            .work
            .in_order
            .iter()
            .rev()
            .filter(|&&job| !model.is_optional(job))
            .flat_map(|&job| required(job))
            .filter(|arc| arc.2)
        {
            this.tails[before] = this.tails[before].max(this.lengths[job] + this.tails[job]);
        }
        this
    }

    /// The makespan that some amounts of work need, of which `size` can be done at once. Each set of the jobs with the
    /// latest heads, and each of those with the longest tails, gives a bound.
    fn by_load(&self, mut loads: Vec<(usize, f64)>, size: f64) -> f64 {
        let mut bound: f64 = 0.0;
        for (key, other) in [(&self.heads, &self.tails), (&self.tails, &self.heads)] {
            loads.sort_by(|a, b| key[b.0].total_cmp(&key[a.0]));
            let (mut total, mut least_other) = (0.0, f64::INFINITY);
            for &(job, load) in &loads {
                (total, least_other) = (total + load, least_other.min(other[job]));
                bound = bound.max(key[job] + total / size + least_other);
            }
        }
        bound
    }

    fn makespan(&self) -> f64 {
        let (structure, jobs) = (self.structure, &self.structure.work.jobs);
        let mut bound =
            self.mandatory.iter().map(|&job| self.heads[job] + self.lengths[job] + self.tails[job]).fold(0.0, f64::max);
        let loads = |figure: &dyn Fn(&Operator) -> f64, among: &[usize]| -> Vec<(usize, f64)> {
            let load =
                |job: usize| least_of(structure, &jobs[job], &|operator| figure(operator) * least_length(operator));
            among.iter().map(|&job| (job, load(job))).filter(|load| load.1 > 0.0).collect()
        };
        for (capacity, at) in structure.capacities.iter().zip(0..) {
            let demand =
                |operator: &Operator| operator.loads.iter().find(|load| load.0 == at).map_or(0.0, |load| load.1);
            bound = bound.max(self.by_load(loads(&demand, &self.mandatory), capacity.size));
        }
        let holds = |operator: &'s Operator| {
            let is_held = |touch: &&crate::structure::Touch| {
                structure.is_unit_resource[touch.variable as usize]
                    && touch.is_exclusive()
                    && touch.reads[0]
                    && touch.during.is_some_and(|value| !touch.need.allows(value))
            };
            operator.touches.iter().filter(is_held).map(|touch| touch.variable)
        };
        // A pool is the set of resources among which a job can choose. Each single resource is one too.
        let (mut users, mut pools) = (FxHashMap::<u32, Vec<usize>>::default(), FxHashSet::<Vec<u32>>::default());
        for &job in &self.mandatory {
            let operators = jobs[job].modes.iter().flat_map(|mode| &mode.steps).flat_map(|step| &step.operators);
            let mut pool: Vec<u32> = operators.flat_map(|&id| holds(structure.operator(id))).collect();
            pool.sort_unstable();
            pool.dedup();
            pool.iter().for_each(|&resource| users.entry(resource).or_default().push(job));
            pools.extend((pools.len() < MOST_POOLS).then_some(pool));
        }
        let mut all: Vec<u32> = users.keys().copied().collect();
        all.sort_unstable();
        for pool in pools
            .into_iter()
            .chain(all.iter().map(|&one| vec![one]))
            .chain([all.clone()])
            .filter(|pool| !pool.is_empty())
        {
            let mut among: Vec<usize> = pool.iter().flat_map(|resource| &users[resource]).copied().collect();
            among.sort_unstable();
            among.dedup();
            let held = |operator: &Operator| {
                operator
                    .touches
                    .iter()
                    .filter(|touch| {
                        pool.binary_search(&touch.variable).is_ok()
                            && touch.is_exclusive()
                            && touch.reads[0]
                            && touch.during.is_some_and(|value| !touch.need.allows(value))
                    })
                    .count() as f64
            };
            bound = bound.max(self.by_load(loads(&held, &among), pool.len() as f64));
        }
        bound
    }

    /// What each job costs at the least, if it starts no earlier than its head.
    fn costs(&self, model: &Model) -> f64 {
        let (structure, work) = (self.structure, &self.structure.work);
        let of_job = |job: u32| {
            let head = self.heads[job as usize];
            let timed = |curve: &Option<crate::structure::Curve>| {
                curve.as_ref().map_or(0.0, |curve| curve.minimum((head - 1e-5).max(0.0), f64::MAX).1)
            };
            least_of(structure, &work.jobs[job as usize], &|operator| {
                operator.cost + timed(&operator.by_start) + timed(&operator.by_end)
            })
        };
        let of_chain = |jobs: std::ops::Range<u32>| {
            jobs.clone().map(of_job).sum::<f64>().min(if model.is_optional(jobs.start) { 0.0 } else { f64::INFINITY })
        };
        work.chains.iter().map(|chain| of_chain(chain.jobs.clone())).sum()
    }

    /// What the transitions into the stops of mandatory jobs cost at the least. Jobs that may share a stop count once.
    fn ways_in(&self) -> f64 {
        let (structure, mut cheapest) = (self.structure, FxHashMap::<(u32, u32), f64>::default());
        let mut is_transition = vec![false; structure.operators.len()];
        structure.transitions.iter().for_each(|one| is_transition[one.operator as usize] = true);
        for (operator, is_transition) in structure.operators.iter().zip(is_transition) {
            let changes = || operator.touches.iter().filter(|touch| touch.changes());
            let cost = if is_transition && changes().count() == 1 { operator.cost } else { 0.0 };
            for stop in changes().filter_map(|touch| Some((touch.variable, touch.leaves?))) {
                cheapest.entry(stop).and_modify(|known| *known = known.min(cost)).or_insert(cost);
            }
        }
        let stop = |operator: &Operator| {
            let needed = operator.touches.iter().filter_map(|touch| {
                if let Need::Is(value) = touch.need { Some((touch.variable, value)) } else { None }
            });
            let needed = needed.filter(|&(variable, value)| structure.variables[variable as usize].initial != value);
            needed.map(|stop| (stop, cheapest.get(&stop).copied().unwrap_or(0.0))).max_by(|a, b| a.1.total_cmp(&b.1))
        };
        let (mut counted, mut total) = (FxHashSet::default(), 0.0);
        for job in self.mandatory.iter().map(|&job| &structure.work.jobs[job]) {
            let stops: Option<Vec<_>> = job
                .modes
                .iter()
                .flat_map(|mode| &mode.steps[0].operators)
                .map(|&id| stop(structure.operator(id)))
                .collect();
            if let Some(stops) = stops.filter(|stops| stops.iter().all(|stop| !counted.contains(&stop.0))) {
                total += least(stops.iter().map(|stop| stop.1));
                counted.extend(stops.iter().map(|stop| stop.0));
            }
        }
        total
    }
}

/// The most sets of alternative resources that are tried.
const MOST_POOLS: usize = 200;

/// `None` unless the structure accounts for all of the task.
pub fn least_loss(model: &Model) -> Option<f64> {
    let structure = &model.structure;
    let is_priced = |operator: &Operator| {
        let has_formulas = operator
            .formulas
            .iter()
            .flat_map(|own| own.effects.iter().flatten())
            .flat_map(|effect| &effect.updates)
            .any(|update| structure.weight(update.0) != 0.0);
        !has_formulas && operator.touches.iter().all(|touch| touch.toll >= 0.0)
    };
    let extras = structure
        .transitions
        .iter()
        .map(|one| one.operator)
        .chain(structure.refills.iter().flat_map(|step| step.operators.clone()));
    let is_free_of_gain =
        |operator: &Operator| operator.cost >= 0.0 && operator.by_start.is_none() && operator.by_end.is_none();
    let is_sure = !structure.task.restricted
        && structure.leftovers.examples.is_empty()
        && !structure.leftovers.has_assumptions
        && structure.stocks.iter().all(|stock| stock.weight == 0.0)
        && structure.operators.iter().all(is_priced)
        && extras.into_iter().all(|id| is_free_of_gain(structure.operator(id)))
        && are_timers_sure(structure);
    let bound = is_sure.then(|| Bound::new(model))?;
    // An event may end an activity after the plan's last step, where `total-time` stops if the plan states no end.
    let ends_by_step = structure.operators.iter().all(|operator| !matches!(operator.form, Form::Triggered(_)))
        || !structure.task.rewards_an_open_end();
    let makespan = if ends_by_step { bound.makespan() } else { 0.0 };
    // A job that is also a transition would be counted twice.
    let forms: FxHashSet<_> =
        structure.transitions.iter().filter_map(|one| structure.name(structure.operator(one.operator))).collect();
    let firsts = structure
        .work
        .jobs
        .iter()
        .flat_map(|job| &job.modes)
        .flat_map(|mode| &mode.steps)
        .flat_map(|step| &step.operators);
    let is_apart = firsts.filter_map(|&id| structure.name(structure.operator(id))).all(|name| !forms.contains(name));
    let loss = structure.by_end.minimum(makespan.min(f64::MAX), f64::MAX).1
        + bound.costs(model)
        + if is_apart { bound.ways_in() } else { 0.0 };
    Some(loss - 1e-12 * loss.abs()).filter(|loss| loss.is_finite() && *loss > -1e300)
}
