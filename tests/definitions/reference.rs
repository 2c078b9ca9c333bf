//! The meaning of a plan, from the definitions: its whole trajectory is written out in whole numbers, and each
//! constraint is then read over that. It shares nothing with the planner, and grounds and compiles nothing.
//!
//! Time advances in ticks. A state at an even tick is an instant, and one at an odd tick stands for the open interval
//! between its neighbours. There is no tie band, so where that would decide there is no ruling.

use crate::model::{
    ACTION_PENALTY, Amount, CONTROL, Case, DURATIVE_PENALTY, Effect, Feature, Formula, GRID, Instant, MARGIN, Modal,
    OBJECTS, Operator, PREDICATES, SOFT_PENALTY, Step, Term,
};

/// Ticks in a unit of time, and parts in a unit of a fluent.
pub const TICKS: i64 = 24;
const MOST_ROUNDS: usize = 20;

#[derive(Debug)]
pub enum Ruling {
    Valid {
        cost: f64,
        end: State,
    },
    /// The reason is for whoever reads a failure.
    Invalid(#[allow(dead_code)] &'static str),
    /// The margin cannot be given.
    Refused,
    Unclear,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct State {
    tick: i64,
    pub atoms: [[bool; PREDICATES]; OBJECTS],
    pub values: [i64; OBJECTS],
}

fn require(holds: bool, reason: &'static str) -> Result<(), Ruling> {
    if holds { Ok(()) } else { Err(Ruling::Invalid(reason)) }
}

fn amount(amount: Amount, control: i64) -> i64 {
    match amount {
        Amount::Constant(constant) => constant,
        Amount::Control => control,
    }
}

/// The truth of a formula whose inequalities must hold by `margin`. A negative margin loosens them.
fn holds(case: &Case, formula: &Formula, state: &State, bound: usize, margin: i64) -> bool {
    let object = |term: &Term| if let Term::Object(object) = term { *object } else { bound };
    let part = |part: &Formula, bound| holds(case, part, state, bound, margin);
    match formula {
        Formula::Atom(predicate, term) => state.atoms[object(term)][*predicate],
        Formula::Derived(term) => part(&case.derivation, object(term)),
        Formula::Compare(relation, term, constant) => {
            let excess = state.values[object(term)] - TICKS * constant;
            match *relation {
                "<" => excess < -TICKS * margin,
                "<=" => excess <= -TICKS * margin,
                ">" => excess > TICKS * margin,
                ">=" => excess >= TICKS * margin,
                _ => excess == 0,
            }
        }
        Formula::Not(inner) => !holds(case, inner, state, bound, -margin),
        Formula::And(parts) => parts.iter().all(|one| part(one, bound)),
        Formula::Or(parts) => parts.iter().any(|one| part(one, bound)),
        Formula::Exists(inner) => (0..OBJECTS).any(|object| part(inner, object)),
        Formula::Forall(inner) => (0..OBJECTS).all(|object| part(inner, object)),
    }
}

fn has_inequality(case: &Case, formula: &Formula) -> bool {
    match formula {
        Formula::Atom(..) => false,
        Formula::Derived(_) => has_inequality(case, &case.derivation),
        Formula::Compare(relation, ..) => *relation != "=",
        Formula::Not(inner) | Formula::Exists(inner) | Formula::Forall(inner) => has_inequality(case, inner),
        Formula::And(parts) | Formula::Or(parts) => parts.iter().any(|part| has_inequality(case, part)),
    }
}

struct Run<'a> {
    case: &'a Case,
    margin: i64,
    /// Every state so far. The last is the present one.
    trajectory: Vec<State>,
    penalties: i64,
}

impl Run<'_> {
    fn now(&self) -> State {
        self.trajectory[self.trajectory.len() - 1]
    }

    fn is_discrete(&self) -> bool {
        self.case.has(Feature::DiscreteTime)
    }

    fn holds_now(&self, formula: &Formula, bound: usize, margin: i64) -> bool {
        holds(self.case, formula, &self.now(), bound, margin)
    }

    fn apply(&mut self, effects: &[Effect], object: usize, control: i64) {
        let mut state = self.now();
        for &effect in effects {
            match effect {
                Effect::Set(predicate, value) => state.atoms[object][predicate] = value,
                Effect::Assign(value) => state.values[object] = TICKS * amount(value, control),
                Effect::Increase(value) => state.values[object] += TICKS * amount(value, control),
            }
        }
        self.trajectory.push(state);
    }

    fn enabled_events(&self) -> Vec<(&Instant, usize)> {
        let instances = self.case.events.iter().flat_map(|event| (0..OBJECTS).map(move |object| (event, object)));
        instances.filter(|(event, object)| self.holds_now(&event.condition, *object, 0)).collect()
    }

    fn meets_global(&self) -> bool {
        let meets = |body| (0..OBJECTS).all(|object| self.holds_now(body, object, self.margin));
        self.case.global.iter().all(meets)
    }

    /// Fires events until none is enabled, and reads the global constraint.
    fn settle(&mut self) -> Result<(), Ruling> {
        for _ in 0..MOST_ROUNDS {
            if self.enabled_events().is_empty() {
                return require(self.meets_global(), "global constraint");
            }
            self.fire_round();
        }
        Err(Ruling::Unclear)
    }

    fn fire_round(&mut self) {
        let enabled: Vec<_> = self.enabled_events().into_iter().map(|(event, at)| (event.clone(), at)).collect();
        for (event, object) in enabled {
            if self.holds_now(&event.condition, object, 0) {
                self.apply(&event.effects, object, 0);
            }
        }
    }

    /// As time arrives at an instant, its timed literals follow the first round of events.
    fn arrive(&mut self) -> Result<(), Ruling> {
        let (case, tick) = (self.case, self.now().tick);
        self.fire_round();
        for literal in case.literals.iter().filter(|literal| TICKS * literal.time == tick) {
            self.apply(&[literal.effect], literal.object, 0);
        }
        self.settle()
    }

    /// The uses of the durative action that are under way just after this tick.
    fn uses_after(&self, tick: i64) -> impl Iterator<Item = &Step> {
        self.case.steps.iter().filter(move |step| match step.operator {
            Operator::Durative { duration } => (TICKS * step.time..TICKS * (step.time + duration)).contains(&tick),
            Operator::Action(_) => false,
        })
    }

    fn rates(&self) -> [i64; OBJECTS] {
        std::array::from_fn(|object| {
            let running = self.case.processes.iter().filter(|process| self.holds_now(&process.condition, object, 0));
            let uses = self.uses_after(self.now().tick).filter(|step| step.object == object);
            let of_uses = uses.flat_map(|step| self.case.durative.as_ref().map(|one| amount(one.rate, step.control)));
            running.map(|process| process.rate).chain(of_uses).sum()
        })
    }

    /// Whether `over all` holds now for each use that is under way after `tick`, and began by `latest_start`.
    fn meets_over_all(&self, tick: i64, latest_start: i64) -> bool {
        let Some(durative) = &self.case.durative else { return true };
        let mut uses = self.uses_after(tick).filter(|step| TICKS * step.time <= latest_start);
        uses.all(|step| self.holds_now(&durative.over_all, step.object, self.margin))
    }

    /// Goes to the next instant, and fires its events.
    fn advance(&mut self) -> Result<(), Ruling> {
        let (start, rates) = (self.now(), self.rates());
        let after = |ticks: i64| State {
            tick: start.tick + ticks,
            values: std::array::from_fn(|object| start.values[object] + ticks * rates[object]),
            atoms: start.atoms,
        };
        if self.is_discrete() {
            require(self.meets_over_all(start.tick, start.tick), "over all")?;
            self.trajectory.push(after(TICKS));
            return self.arrive();
        }
        require(self.meets_over_all(start.tick, start.tick - 1), "over all, at an instant")?;
        for object in 0..OBJECTS {
            let [from, to] = [start, after(2)].map(|state| state.values[object]);
            if (from.min(to) + 1..from.max(to)).any(|value| value % TICKS == 0) {
                return Err(Ruling::Unclear);
            }
        }
        self.trajectory.push(after(1));
        require(self.meets_global() && self.meets_over_all(start.tick, start.tick), "a constraint, while waiting")?;
        self.trajectory.push(after(2));
        if !(self.meets_global() && self.meets_over_all(start.tick + 2, start.tick)) {
            // An event or a literal at this very instant may come before the tie that breaks the constraint.
            let has_literal = self.case.literals.iter().any(|literal| TICKS * literal.time == self.now().tick);
            return Err(if self.enabled_events().is_empty() && !has_literal {
                Ruling::Invalid("a tie")
            } else {
                Ruling::Unclear
            });
        }
        self.arrive()
    }

    /// The states strictly between two ticks. In discrete time, the last state at the first lasts into the interval.
    fn between(&self, from: i64, until: i64) -> impl Iterator<Item = &State> {
        let lasting = self.last_at(from).filter(|_| self.is_discrete());
        lasting.into_iter().chain(self.trajectory.iter().filter(move |state| from < state.tick && state.tick < until))
    }

    fn last_at(&self, tick: i64) -> Option<&State> {
        self.trajectory.iter().rfind(|state| state.tick == tick)
    }

    fn begin(&mut self, step: &Step) -> Result<(), Ruling> {
        require(!self.case.has(Feature::Controls) || step.control.abs() <= CONTROL, "control")?;
        let Operator::Action(index) = step.operator else { return Ok(()) };
        let action = &self.case.actions[index];
        require(self.holds_now(&action.condition, step.object, 0), "precondition")?;
        if action.preference.as_ref().is_some_and(|body| !self.holds_now(body, step.object, 0)) {
            self.penalties += ACTION_PENALTY;
        }
        self.apply(&action.effects, step.object, step.control);
        self.settle()
    }

    fn end(&mut self, step: &Step) -> Result<(), Ruling> {
        let Some(durative) = &self.case.durative else { return Ok(()) };
        let (from, until) = (TICKS * step.time, self.now().tick);
        let has_held = |body| self.between(from, until).all(|state| holds(self.case, body, state, step.object, 0));
        let is_broken = !durative.preference.iter().all(has_held);
        // Like `over all` itself, this reads of each instant only the state that arrives and the state that leaves.
        let is_read = |state: &&State| {
            let arriving = self.trajectory.iter().find(|first| first.tick == state.tick);
            self.last_at(state.tick) == Some(*state) || (!self.is_discrete() && arriving == Some(*state))
        };
        let has_lasted =
            |body| self.between(from, until).filter(is_read).all(|state| holds(self.case, body, state, step.object, 0));
        if durative.when_over_all.iter().all(has_lasted) {
            self.apply(&[durative.end], step.object, step.control);
        }
        self.penalties += DURATIVE_PENALTY * i64::from(is_broken);
        self.settle()
    }

    /// The steps of an instant come in their order, each with its end.
    fn happen(&mut self, time: i64) -> Result<(), Ruling> {
        let case = self.case;
        for step in &case.steps {
            match step.operator {
                _ if step.time == time => self.begin(step)?,
                Operator::Durative { duration } if step.time + duration == time => self.end(step)?,
                _ => {}
            }
        }
        Ok(())
    }

    /// Whether an answer first holds on an open interval that begins at a deadline. The tie bands then decide.
    fn is_answered_on_the_edge(&self, modal: &Modal, object: usize, margin: i64) -> bool {
        let Modal::AlwaysWithin(time, trigger, answer) = modal else { return false };
        let states = &self.trajectory;
        (0..states.len()).filter(|&at| holds(self.case, trigger, &states[at], object, -margin)).any(|at| {
            let first = states[at..].iter().find(|state| holds(self.case, answer, state, object, margin));
            let late = |state: &State| state.tick - states[at].tick - TICKS * time;
            first.is_some_and(|state| {
                state.tick % 2 == 1 && state.tick > states[at].tick && (0..=1).contains(&late(state))
            })
        })
    }

    /// Whether the trajectory meets an operator of PDDL3. What calls for another formula is loosened by the margin.
    fn meets(&self, modal: &Modal, object: usize, margin: i64) -> bool {
        let (states, last) = (&self.trajectory[..], self.now());
        let surely = |body: &Formula, state: &State| holds(self.case, body, state, object, margin);
        let calls = |body: &Formula| -> Vec<usize> {
            (0..states.len()).filter(|&at| holds(self.case, body, &states[at], object, -margin)).collect()
        };
        let somewhere = |body: &Formula, states: &[State], by: i64| {
            states.iter().any(|state| state.tick <= by && surely(body, state))
        };
        match modal {
            Modal::Always(body) => states.iter().all(|state| surely(body, state)),
            Modal::Sometime(body) => somewhere(body, states, i64::MAX),
            Modal::AtEnd(body) => surely(body, &last),
            Modal::Within(time, body) => somewhere(body, states, TICKS * time),
            Modal::AtMostOnce(body) => calls(body).windows(2).all(|pair| pair[1] == pair[0] + 1),
            Modal::SometimeBefore(a, b) => calls(a).into_iter().all(|at| somewhere(b, &states[..at], i64::MAX)),
            Modal::SometimeAfter(a, b) => calls(a).into_iter().all(|at| somewhere(b, &states[at..], i64::MAX)),
            Modal::AlwaysWithin(time, a, b) => {
                calls(a).into_iter().all(|at| somewhere(b, &states[at..], states[at].tick + TICKS * time))
            }
            Modal::HoldDuring(from, _, body) if last.tick <= TICKS * from => surely(body, &last),
            Modal::HoldDuring(from, until, body) => {
                let mut inside = self.between(TICKS * from, TICKS * until).chain(self.last_at(TICKS * from));
                inside.all(|state| surely(body, state))
            }
            Modal::HoldAfter(time, body) => {
                states.iter().filter(|state| state.tick > TICKS * time).chain([&last]).all(|state| surely(body, state))
            }
        }
    }
}

fn is_on_grid(case: &Case, step: &Step) -> bool {
    let is_free = case.durative.as_ref().is_some_and(|durative| durative.duration.is_none());
    match step.operator {
        Operator::Durative { duration } if is_free => step.time % GRID == 0 && duration % GRID == 0,
        _ => step.time % GRID == 0,
    }
}

/// The plan's end or, where nothing takes time, its number of steps.
fn total_time(case: &Case) -> i64 {
    let has_deadline = |modal: &Modal| {
        matches!(modal, Modal::Within(..) | Modal::AlwaysWithin(..) | Modal::HoldDuring(..) | Modal::HoldAfter(..))
    };
    let takes_time = !(case.processes.is_empty() && case.literals.is_empty() && case.stops.is_empty())
        || case.durative.is_some()
        || case.hard.iter().chain(&case.soft).any(has_deadline);
    if takes_time { case.end_time.unwrap_or(case.last_step_end()) } else { case.steps.len() as i64 }
}

fn run(case: &Case, margin: i64) -> Result<Ruling, Ruling> {
    if margin > 0 && case.hard.iter().any(|one| matches!(one, Modal::AtMostOnce(body) if has_inequality(case, body))) {
        return Err(Ruling::Refused);
    }
    let start = State { tick: 0, atoms: case.atoms, values: case.values.map(|value| TICKS * value) };
    let mut run = Run { case, margin, trajectory: vec![start], penalties: 0 };
    run.settle()?;
    for time in 0..=case.horizon() {
        while run.now().tick < TICKS * time {
            run.advance()?;
        }
        run.happen(time)?;
    }
    require(!case.has(Feature::Grid) || case.steps.iter().all(|step| is_on_grid(case, step)), "grid")?;
    let end = run.now();
    let mut cost = (case.weights.time * total_time(case) + run.penalties) as f64;
    for object in 0..OBJECTS {
        let mut operators = case.hard.iter().map(|one| (one, margin)).chain(case.soft.iter().map(|one| (one, 0)));
        if operators.any(|(modal, margin)| run.is_answered_on_the_edge(modal, object, margin)) {
            return Err(Ruling::Unclear);
        }
        require(run.holds_now(&case.goal, object, margin), "goal")?;
        require(case.hard.iter().all(|modal| run.meets(modal, object, margin)), "trajectory constraint")?;
        let broken = case.soft.iter().enumerate().filter(|(_, modal)| !run.meets(modal, object, 0));
        cost += broken.map(|(at, _)| (SOFT_PENALTY << (2 * at)) as f64).sum::<f64>();
        cost += (case.weights.values[object] * end.values[object]) as f64 / TICKS as f64;
    }
    Ok(Ruling::Valid { cost, end })
}

/// A margin is asked only of a plan on which there is a ruling without it.
pub fn judge(case: &Case) -> Ruling {
    match run(case, 0) {
        Err(Ruling::Unclear) => Ruling::Unclear,
        _ if case.has(Feature::Margin) => run(case, MARGIN).unwrap_or_else(|ruling| ruling),
        plain => plain.unwrap_or_else(|ruling| ruling),
    }
}
