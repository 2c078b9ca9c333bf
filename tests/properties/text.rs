//! Random tasks and plans as PDDL, in ways that must not change a verdict.

use crate::model::*;

#[derive(Clone, Copy, Debug, Default)]
pub struct Spelling {
    /// Values and times are multiplied by ten to these powers.
    pub value_power: i32,
    pub time_power: i32,
    /// Nothing happens until this time.
    pub shift: Quarters,
    /// Names come in the opposite order, and in capitals.
    pub renamed: bool,
    /// An action that does nothing splits each wait.
    pub split: bool,
}

fn decimal(quarters: Quarters, power: i32) -> String {
    format!("{}e{}", 25 * quarters, power - 2)
}

fn joined(parts: impl IntoIterator<Item = String>) -> String {
    parts.into_iter().collect::<Vec<_>>().join(" ")
}

impl Spelling {
    fn name(self, kind: &str, index: usize) -> String {
        if self.renamed { format!("({}_{}-B)", kind.to_uppercase(), 9 - index) } else { format!("({kind}{index})") }
    }

    fn bare(self, kind: &str, index: usize) -> String {
        self.name(kind, index).replace(['(', ')'], "")
    }

    fn time(self, quarters: Quarters) -> String {
        decimal(self.shift + quarters, self.time_power)
    }

    fn literal(self, (fact, value): (usize, bool)) -> String {
        if value { self.name("p", fact) } else { format!("(not {})", self.name("p", fact)) }
    }

    fn condition(self, model: &Model, condition: &Condition) -> String {
        let list = |parts: &[Condition]| joined(parts.iter().map(|part| self.condition(model, part)));
        match condition {
            Condition::Fact(fact, value) => self.literal((*fact, *value)),
            Condition::All(parts) => format!("(and {})", list(parts)),
            Condition::Any(parts) => format!("(or {})", list(parts)),
            Condition::Compare(relation, level) => {
                let Level { weights, constant } = model.levels[*level];
                let terms = (0..VARIABLES).filter(|&at| weights[at] != 0);
                let sum = joined(terms.map(|at| format!("(* {} {})", weights[at], self.name("x", at))));
                format!("({relation} (+ 0 {sum}) {})", decimal(constant, self.value_power))
            }
        }
    }

    /// `power` is that of the unit by which it is divided.
    fn amount(self, Amount(constant, term): Amount, power: i32) -> String {
        let constant = decimal(constant, self.value_power - power);
        let sum = |(at, weight)| format!("(+ {constant} (* {} {}))", decimal(4 * weight, -power), self.name("x", at));
        term.map_or(constant.clone(), sum)
    }

    fn effect(self, effect: &Effect) -> String {
        let updates = effect.update.iter().flat_map(|(at, assigns, amounts)| {
            let (verb, count) = if *assigns { ("assign", 1) } else { ("increase", amounts.len()) };
            amounts[..count].iter().map(move |&one| format!("({verb} {} {})", self.name("x", *at), self.amount(one, 0)))
        });
        format!("(and {} {})", self.literal(effect.fact), joined(updates))
    }

    fn rate(self, (at, amount): (usize, Amount)) -> String {
        format!("(increase {} (* #t {}))", self.name("x", at), self.amount(amount, self.time_power))
    }

    pub fn task(self, model: &Model) -> [String; 2] {
        let condition = |condition: &Condition| self.condition(model, condition);
        let mut domain = format!(
            "(define (domain d) (:predicates (begun) {}) (:functions {})\n(:action idle :effect (and))\n",
            joined((0..FACTS).map(|at| self.name("p", at))),
            joined((0..VARIABLES).map(|at| self.name("x", at)))
        );
        for (at, (guard, effect)) in model.actions.iter().enumerate() {
            let (name, guard) = (self.bare("a", at), condition(guard));
            domain += &format!("(:action {name} :precondition {guard} :effect {})\n", self.effect(effect));
        }
        for (at, (guard, effect)) in model.events.iter().enumerate() {
            let guard = format!("(and (begun) {} {})", self.literal((effect.fact.0, !effect.fact.1)), condition(guard));
            domain +=
                &format!("(:event {} :precondition {guard} :effect {})\n", self.bare("e", at), self.effect(effect));
        }
        for (at, process) in model.processes.iter().enumerate() {
            let (name, guard, rate) = (self.bare("f", at), condition(&process.condition), self.rate(process.rate));
            domain += &format!("(:process {name} :precondition (and (begun) {guard}) :effect {rate})\n");
        }
        let Durative { duration, process, end } = &model.durative;
        domain += &format!(
            "(:durative-action {} :duration (= ?duration {}) :condition (over all {}) :effect (and {} (at end {})))\n",
            self.bare("a", ACTIONS),
            decimal(*duration, self.time_power),
            condition(&process.condition),
            self.rate(process.rate),
            self.effect(end)
        );
        if let Some(constraint) = &model.constraint {
            domain += &format!("(:constraint c :condition (or (not (begun)) {}))\n", condition(constraint));
        }
        let begun = if self.shift == 0 { "(begun)".to_owned() } else { format!("(at {} (begun))", self.time(0)) };
        let facts = (0..FACTS).filter(|&at| model.facts[at]).map(|at| self.name("p", at));
        let value = |at| format!("(= {} {})", self.name("x", at), decimal(model.values[at], self.value_power));
        let timed = |(time, fact, value)| format!("(at {} {})", self.time(time), self.literal((fact, value)));
        let init = joined(facts.chain((0..VARIABLES).map(value)).chain(model.literal.map(timed)).chain([begun]));
        [domain + ")", format!("(define (problem q) (:domain d) (:init {init})\n(:goal {}))", condition(&model.goal))]
    }

    pub fn plan(self, model: &Model, plan: &Plan) -> String {
        let (mut text, mut previous) = (String::new(), 0);
        for (time, action) in plan.steps.iter().map(|step| (step.0, Some(step.1))).chain([(plan.end, None)]) {
            if self.split && time > previous {
                let middle = (self.shift + previous) as f64 + 0.37 * (time - previous) as f64;
                text += &format!("{}: (idle)\n", middle / 4.0 * 10_f64.powi(self.time_power));
            }
            previous = time;
            let (time, duration) = (self.time(time), decimal(model.durative.duration, self.time_power));
            text += &match action {
                Some(ACTIONS) => format!("{time}: {} [{duration}]\n", self.name("a", ACTIONS)),
                Some(action) => format!("{time}: {}\n", self.name("a", action)),
                None => format!("; end-time: {time}\n"),
            };
        }
        text
    }
}
