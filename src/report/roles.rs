//! What the task's structure says of its objects and fluents: which are machines or vehicles, which are jobs, and which are
//! capacities. It is by name, since a replay has a ground task of its own.

use crate::ground::{Attachments, ground_unclocked};
use crate::limits::Limits;
use crate::pddl::model::Model;
use crate::structure::{Kind, Structure, with_progress_as_facts, words};
use std::collections::{BTreeMap, BTreeSet};

#[derive(Default)]
pub struct Roles {
    /// The objects that may have a row of the timeline. Of a step's objects, that of the least rank has it.
    pub ranks: BTreeMap<String, usize>,
    /// The object that stands for each job, with the job's number.
    pub jobs: BTreeMap<String, usize>,
    /// The actions that jobs are made of. Others connect them.
    pub working: BTreeSet<String>,
    /// Each capacity's fluent, with the value at which it is full.
    pub limits: BTreeMap<String, f64>,
}

/// The objects that all these names have.
fn common<'n>(names: impl IntoIterator<Item = &'n str>) -> Vec<&'n str> {
    // The fact of an object fluent is spelled as an equation.
    let objects = |name: &'n str| words(name.strip_prefix("(= ").unwrap_or(name)).1.collect::<Vec<_>>();
    let shared = |all: Vec<&'n str>, own: Vec<&'n str>| all.into_iter().filter(|object| own.contains(object)).collect();
    names.into_iter().map(objects).reduce(shared).unwrap_or_default()
}

impl Roles {
    pub fn of(model: &Model, attachments: &Attachments) -> Self {
        let Ok(task) = ground_unclocked(model, attachments, &Limits::none()) else { return Self::default() };
        let task = with_progress_as_facts(&task).unwrap_or(task);
        if task.axioms.is_empty() { Self::of_structure(&Structure::of(&task, 0.0)) } else { Self::default() }
    }

    fn of_structure(structure: &Structure) -> Self {
        let (task, mut this) = (structure.task, Self::default());
        let mut rank = |objects: Vec<&str>, rank: usize| {
            if let Some(object) = objects.first() {
                this.ranks.entry((*object).to_owned()).and_modify(|known| *known = rank.min(*known)).or_insert(rank);
            }
        };
        // A vehicle comes before the machines that it visits, and those before whatever has a stock.
        for (at, variable) in structure.variables.iter().enumerate().filter(|one| structure.is_shared[one.0]) {
            let facts = variable.atoms.iter().map(|atom| &task.facts[atom.0.index()]).filter(|fact| !fact.internal);
            let objects = match variable.fluent {
                Some(id) => common([task.variables[id.index()].name.as_str()]),
                None => common(facts.map(|fact| fact.name.as_str())),
            };
            rank(objects, usize::from(structure.is_unit_resource[at] || variable.atoms.len() == 1));
        }
        for stock in structure.findings().iter().filter(|finding| finding.kind == Kind::Stock) {
            rank(common([stock.name]), 2);
        }
        for capacity in structure.capacities.iter().filter(|capacity| capacity.size.is_finite()) {
            this.limits.insert(task.variables[capacity.fluent.index()].name.clone(), capacity.full_level(task));
        }
        this.note_jobs(structure);
        this
    }

    /// A job is known by the object that all its steps have, and the fewest other jobs.
    fn note_jobs(&mut self, structure: &Structure) {
        let (mut candidates, mut uses) = (Vec::new(), BTreeMap::<&str, usize>::new());
        for chain in &structure.work.chains {
            let jobs = &structure.work.jobs[chain.jobs.start as usize..chain.jobs.end as usize];
            let operators =
                jobs.iter().flat_map(|job| &job.modes).flat_map(|mode| &mode.steps).flat_map(|step| &step.operators);
            let names: Vec<&str> = operators.filter_map(|&id| structure.name(structure.operator(id))).collect();
            self.working
                .extend(names.iter().map(|name| words(name).0).collect::<BTreeSet<_>>().into_iter().map(str::to_owned));
            let objects = common(names);
            objects.iter().for_each(|object| *uses.entry(object).or_default() += 1);
            candidates.push(objects);
        }
        let is_resource = |object: &str| self.ranks.get(object).is_some_and(|&rank| rank < 2);
        for objects in candidates {
            if let Some(object) = objects.into_iter().min_by_key(|object| (is_resource(object), uses[object])) {
                let number = self.jobs.len();
                self.jobs.entry(object.to_owned()).or_insert(number);
            }
        }
    }
}
