//! From the automata to devices: their least and greatest stays, what holds in each mode, and whether they switch at will.

use super::{BRIEF, Device, Dwell, Plant};
use crate::periods::automaton::{Arc, Automaton, Explorer, Obstacle};
use crate::periods::form::{self, Form, Test, Verdict};
use crate::periods::survey::{Kind, Owners, Rule, Survey, renamed};
use crate::structure::Reading;
use crate::task::{Binary, Condition, FactId, Signs, Tree, VariableId};
use std::collections::BTreeSet;

impl<'a> Plant<'a> {
    /// The facts that closing a period overwrites, and that only actions read.
    fn passing_facts(&self) -> BTreeSet<FactId> {
        let survey = &self.survey;
        let mut passing: BTreeSet<FactId> = survey
            .resets
            .iter()
            .filter(|reset| reset.condition.is(true))
            .flat_map(|reset| reset.adds.iter().chain(&reset.deletes))
            .copied()
            .collect();
        let conditions =
            survey.flows.iter().map(|flow| &flow.condition).chain(survey.rules.iter().map(|rule| &rule.condition));
        for condition in conditions.chain(survey.resets.iter().map(|reset| &reset.condition)).chain([&self.task().goal])
        {
            condition.for_each_leaf(&mut |leaf| {
                if let Condition::Fact(id, _) = leaf {
                    passing.remove(id);
                }
            });
        }
        passing
    }

    /// A total that turns out to depend on the past is a setting if a rate reads it, and otherwise a stock.
    fn explore(&mut self) -> Option<(Vec<Automaton>, Owners, Owners)> {
        let passing = self.passing_facts();
        loop {
            let (parts, of_flows, of_rules) = self.survey.devices(&self.calendar);
            let explore = |parts| {
                Explorer {
                    survey: &self.survey,
                    calendar: &self.calendar,
                    parts,
                    is_staged: self.is_staged(),
                    passing: &passing,
                }
                .explore()
            };
            let (mut automata, mut histories) = (Vec::new(), Vec::new());
            for outcome in parts.iter().map(explore) {
                match outcome {
                    Ok(automaton) => automata.push(automaton),
                    Err(Obstacle::History(id)) => histories.push(id),
                    Err(Obstacle::Unsupported) => return None,
                }
            }
            if histories.is_empty() {
                return Some((automata, of_flows, of_rules));
            }
            for id in histories {
                let is_read = self.survey.flows.iter().any(|flow| flow.rate.variables().contains(&id));
                let is_reset = self.survey.resets.iter().flat_map(|reset| &reset.updates).any(|update| update.0 == id);
                self.survey.kinds[id.index()] =
                    if (is_read && !self.is_staged()) || is_reset { Kind::Setting } else { Kind::Stock };
            }
        }
    }

    pub(super) fn find_devices(&mut self, period: f64) -> Option<()> {
        let (automata, of_flows, of_rules) = self.explore()?;
        let (task, kinds) = (self.task(), &self.survey.kinds);
        self.stocks = (0..).map(VariableId).zip(kinds).filter(|one| *one.1 == Kind::Stock).map(|one| one.0).collect();
        self.owners = vec![usize::MAX; kinds.len()];
        self.stocks.iter().enumerate().for_each(|(at, id)| self.owners[id.index()] = at);
        let plain = |condition: &Condition, held: &[_]| {
            Test::of(task, &self.calendar, condition, &|_| false, &|id| Some(renamed(&Tree::Variable(id), held)))
        };
        // A flow that reads a stock belongs to no device unless it has to, since it can then be followed exactly.
        let is_linked = |at: usize| {
            let (flow, mut has_facts) = (&self.survey.flows[at], false);
            flow.condition.for_each_leaf(&mut |leaf| {
                has_facts |= matches!(leaf, Condition::Fact(id, _) if !self.calendar.has_fact(*id))
            });
            has_facts || flow.rate.variables().iter().all(|&id| self.survey.kind(id) != Kind::Stock)
        };
        let of_flows: Vec<_> = of_flows.iter().enumerate().map(|(at, owner)| owner.filter(|_| is_linked(at))).collect();
        let flows = self.survey.flows.iter().enumerate().filter(|one| of_flows[one.0].is_none());
        self.flows = flows.map(|(at, flow)| (at, plain(&flow.condition, &flow.held))).collect();
        let rules = self.survey.rules.iter().zip(&of_rules).filter(|one| one.1.is_none());
        self.rules = rules.map(|(rule, _)| (rule.period, plain(&rule.condition, &rule.held))).collect();
        let peaks = self.survey.peaks.iter().filter(|peak| self.survey.kind(peak.0) == Kind::Peak);
        self.rules.extend(peaks.map(|(id, term)| {
            (
                None,
                Test::Compare(
                    Tree::binary(Binary::Subtract, term.clone(), Tree::Variable(*id)),
                    Signs::ABOVE.complement(),
                ),
            )
        }));
        let mut of_devices = Vec::new();
        for part in task.goal.conjuncts() {
            let is_local = self
                .survey
                .read(part, &[])
                .iter()
                .any(|&id| matches!(self.survey.kind(id), Kind::Setting | Kind::Timer));
            match (part, self.calendar.windows(part, Reading::Throughout)) {
                (_, Some(windows)) => self.ends = self.ends.meet(&windows),
                (Condition::Compare(_), _) if !is_local => self.goal.push(plain(part, &[])),
                (Condition::Fact(..) | Condition::Compare(_), _) => of_devices.push(part),
                _ => return None,
            }
        }
        for (at, automaton) in automata.into_iter().enumerate() {
            automaton.parts.settings.iter().for_each(|id| self.owners[id.index()] = at);
            let owned =
                |owners: &[Option<usize>]| (0..owners.len()).filter(|&one| owners[one] == Some(at)).collect::<Vec<_>>();
            let device = self.device(automaton, (&owned(&of_flows), &owned(&of_rules)), &of_devices, period)?;
            self.devices.push(device);
        }
        Some(())
    }

    fn in_mode(
        &self,
        automaton: &Automaton,
        mode: usize,
        condition: &Condition,
        held: &[(VariableId, VariableId)],
    ) -> Test {
        let (mode, parts) = (&automaton.modes[mode], &automaton.parts);
        let tree_of = |id: VariableId| {
            let id = held.iter().find(|name| name.0 == id).map_or(id, |name| name.1);
            Some(mode.value(parts, id).map_or(Tree::Variable(id), Tree::Number))
        };
        Test::of(self.task(), &self.calendar, condition, &|id| mode.facts.contains(&id), &tree_of)
    }

    /// A test of an arc on a total or a stock that the arc itself changes for the worse, as a rule on the state after it.
    fn as_rule(&self, arc: &Arc, test: &Test) -> Option<Test> {
        let Test::Compare(tree, signs) = test else { return None };
        let shared: Vec<VariableId> = tree
            .variables()
            .into_iter()
            .filter(|&id| matches!(self.survey.kind(id), Kind::Total | Kind::Stock))
            .collect();
        let before = |id: VariableId| {
            arc.shifts.get(&id).map(|shift| Tree::binary(Binary::Subtract, Tree::Variable(id), shift.clone()))
        };
        let after = Form::of(&tree.substituted(&before), &|_| None)?.into_linear()?;
        let is_global =
            after.terms.iter().all(|term| matches!(self.survey.kind(term.0), Kind::Total | Kind::Stock | Kind::Given));
        let only_jumps = |id: &VariableId| {
            self.survey.kind(*id) == Kind::Total
                || self.is_staged()
                || self.survey.flows.iter().all(|flow| flow.target != *id)
        };
        (is_global && shared.iter().any(|id| arc.shifts.contains_key(id)) && shared.iter().all(only_jumps))
            .then(|| Test::Compare(after.tree(), *signs))
    }

    /// The stay that a test of an arc on a timer asks for. The timer's rate in each mode is given.
    pub(super) fn dwell(
        &self,
        automaton: &Automaton,
        arc: usize,
        (timer, rates): (VariableId, &[f64]),
        test: &Test,
    ) -> Option<Dwell> {
        let Verdict::Rows(rows) = test.at(0.0, &|_| None) else { return None };
        let (arcs, from) = (&automaton.arcs, automaton.arcs[arc].from);
        let mut is_inside: Vec<bool> = (0..automaton.modes.len()).map(|mode| mode == from).collect();
        for _ in 0..is_inside.len() {
            arcs.iter()
                .filter(|arc| !arc.timers.contains_key(&timer))
                .for_each(|arc| is_inside[arc.from] |= is_inside[arc.to]);
        }
        let enters: Vec<bool> = arcs.iter().map(|arc| is_inside[arc.to] && arc.timers.contains_key(&timer)).collect();
        let resets: Vec<f64> = arcs.iter().zip(&enters).filter(|one| *one.1).map(|one| one.0.timers[&timer]).collect();
        let (rate, reset) = (rates[from], resets.first().copied().unwrap_or(self.initial(timer)));
        let is_steady =
            rate != 0.0 && rates.iter().zip(&is_inside).all(|(&other, &is_inside)| !is_inside || other == rate);
        (is_steady && resets.iter().all(|&other| other == reset)).then_some(())?;
        let leaves = arcs.iter().map(|other| other.from == from && other.tests.contains(test)).collect();
        let mut dwell = Dwell {
            is_inside,
            enters,
            leaves,
            least: 0.0,
            most: f64::INFINITY,
            age: (self.initial(timer) - reset) / rate,
        };
        for row in rows {
            let [(_, factor)] = row.term.terms[..] else { return None };
            let time = -form::value(&row.term, |_| reset) / (factor * rate)
                + if row.is_strict { 1e-5 * (factor * rate).signum() } else { 0.0 };
            if factor * rate > 0.0 { dwell.least = dwell.least.max(time) } else { dwell.most = dwell.most.min(time) }
        }
        let is_event = arcs[arc].steps.iter().any(|step| self.survey.switches[step.0].action.is_none());
        dwell.most = if is_event { dwell.least } else { dwell.most };
        Some(dwell)
    }

    pub(super) fn dwells(&self, automaton: &Automaton, flows: &[usize]) -> Option<Vec<Dwell>> {
        let (mut dwells, modes) = (Vec::new(), &automaton.modes);
        for run in self.survey.runs.iter().filter(|run| automaton.parts.facts.contains(&run.fact)) {
            let is_inside: Vec<bool> = modes.iter().map(|mode| mode.facts.contains(&run.fact)).collect();
            let [enters, leaves] = [true, false].map(|way| {
                automaton.arcs.iter().map(|arc| is_inside[arc.to] == way && is_inside[arc.from] != way).collect()
            });
            dwells.push(Dwell { is_inside, enters, leaves, least: run.lengths.0, most: run.lengths.1, age: 0.0 });
        }
        for &timer in &automaton.parts.timers {
            let rate = |mode: usize| {
                let own = flows
                    .iter()
                    .map(|&at| &self.survey.flows[at])
                    .filter(|flow| flow.target == timer && flow.period.is_none_or(|period| period == 0));
                let running = own.filter(|flow| {
                    !matches!(
                        self.in_mode(automaton, mode, &flow.condition, &flow.held).at(1e-9, &|_| None),
                        Verdict::Fails
                    )
                });
                running
                    .map(|flow| Form::of(&flow.rate, &|id| modes[mode].value(&automaton.parts, id))?.as_constant())
                    .sum::<Option<f64>>()
            };
            let rates: Vec<f64> = (0..modes.len()).map(rate).collect::<Option<_>>()?;
            for (at, arc) in automaton.arcs.iter().enumerate() {
                for test in arc.tests.iter().filter(|test| test.variables().contains(&timer)) {
                    dwells.extend(
                        Some(self.dwell(automaton, at, (timer, &rates), test)?).filter(|dwell| !dwells.contains(dwell)),
                    );
                }
            }
        }
        Some(dwells)
    }

    /// Whether each mode that can be entered can be reached from every other, by actions that ask nothing of the past.
    pub(super) fn is_free(&self, automaton: &Automaton, dwells: &[Dwell], period: f64) -> bool {
        let Automaton { arcs, modes, .. } = automaton;
        let is_old = |id: VariableId| matches!(self.survey.kind(id), Kind::Setting | Kind::Timer);
        let is_plain = |arc: &&Arc| {
            let reads_past = arc
                .tests
                .iter()
                .flat_map(Test::variables)
                .chain(arc.sets.iter().flat_map(|set| &set.1.terms).map(|term| term.0))
                .any(is_old);
            !reads_past
                && arc.shifts.keys().all(|&id| self.survey.kind(id) == Kind::Total)
                && arc.steps.iter().all(|step| self.survey.switches[step.0].action.is_some())
        };
        let switching = || arcs.iter().filter(|arc| !arc.steps.is_empty());
        let reaches_all = |first: usize| {
            let mut is_reached: Vec<bool> = (0..modes.len()).map(|mode| mode == first).collect();
            (0..modes.len())
                .for_each(|_| switching().filter(is_plain).for_each(|arc| is_reached[arc.to] |= is_reached[arc.from]));
            switching().all(|arc| is_reached[arc.to])
        };
        let is_costless = switching()
            .all(|arc| is_plain(&arc) || arc.steps.iter().all(|step| self.survey.switches[step.0].action.is_none()));
        !self.is_staged()
            && is_costless
            && dwells.iter().all(|dwell| dwell.least <= BRIEF * period)
            && (0..modes.len()).all(reaches_all)
    }

    pub(super) fn device(
        &mut self,
        mut automaton: Automaton,
        (flows, rules): (&[usize], &[usize]),
        goals: &[&Condition],
        period: f64,
    ) -> Option<Device> {
        for arc in &mut automaton.arcs {
            for test in std::mem::take(&mut arc.tests) {
                let Some(rule) = self.as_rule(arc, &test) else {
                    arc.tests.push(test);
                    continue;
                };
                if self.rules.iter().all(|known| known.1 != rule) {
                    self.rules.push((None, rule.clone()));
                    self.inferred.push(rule.clone());
                }
                arc.rules.push(rule);
            }
        }
        // What a mode asks of a total is asked of it throughout.
        let is_shared =
            |survey: &Survey, test: &Test| test.variables().iter().any(|&id| survey.kind(id) == Kind::Total);
        for (mode, &rule) in (0..automaton.modes.len()).flat_map(|mode| rules.iter().map(move |rule| (mode, rule))) {
            let Rule { period, condition, held } = &self.survey.rules[rule];
            let own = (*period, self.in_mode(&automaton, mode, condition, held));
            if is_shared(&self.survey, &own.1) && !self.rules.contains(&own) {
                self.is_relaxation = false;
                self.rules.push(own);
            }
        }
        let is_free = self.is_free(&automaton, &self.dwells(&automaton, flows)?, period);
        // A free device's parameters are only those that an action can give it.
        let is_given = |automaton: &Automaton, special: usize, general: usize| {
            let entry = automaton.arcs.iter().find(|arc| arc.to == general && !arc.steps.is_empty());
            entry.zip(automaton.instance(special, general)).is_some_and(|(entry, sets)| {
                let control = |id: VariableId| {
                    entry
                        .sets
                        .iter()
                        .find(|set| set.1.terms == [(id, 1.0)] && set.1.constant == 0.0)
                        .and_then(|set| sets.iter().find(|own| own.0 == set.0))
                        .map(|own| own.1.constant)
                };
                entry
                    .tests
                    .iter()
                    .all(|test| matches!(test.at(f64::NAN, &control), Verdict::Rows(rows) if rows.is_empty()))
            }) && automaton.arcs.iter().all(|arc| arc.to != special || arc.steps.is_empty())
        };
        automaton.generalise(|automaton, special, general| !is_free || is_given(automaton, special, general));
        let dwells = self.dwells(&automaton, flows)?;
        let (survey, modes) = (&self.survey, 0..automaton.modes.len());
        let reads_timer = |test: &Test| test.variables().iter().any(|&id| survey.kind(id) == Kind::Timer);
        automaton.arcs.iter_mut().for_each(|arc| arc.tests.retain(|test| !reads_timer(test)));
        let tests_of = |mode: usize| {
            let own = rules
                .iter()
                .map(|&at| &survey.rules[at])
                .map(|rule| (rule.period, self.in_mode(&automaton, mode, &rule.condition, &rule.held)));
            own.filter(|own| own.1 != Test::constant(true) && !reads_timer(&own.1) && !is_shared(survey, &own.1))
                .collect()
        };
        let flows_of = |mode: usize| {
            let own = flows.iter().filter(|&&at| survey.kind(survey.flows[at].target) == Kind::Stock);
            let untimed =
                |test: Test| Test::All(test.into_conjuncts().into_iter().filter(|part| !reads_timer(part)).collect());
            let guarded = own
                .map(|&at| (at, self.in_mode(&automaton, mode, &survey.flows[at].condition, &survey.flows[at].held)));
            guarded.filter(|flow| flow.1 != Test::constant(false)).map(|(at, test)| (at, untimed(test))).collect()
        };
        let is_own = |goal: &&&Condition| match **goal {
            Condition::Fact(id, _) => automaton.parts.facts.contains(id),
            other => survey.read(other, &[]).iter().any(|id| automaton.parts.settings.contains(id)),
        };
        let is_final = |mode: usize| {
            let is_at_rest = automaton.modes[mode].facts.iter().all(|id| id.index() < self.task().facts.len());
            is_at_rest
                && goals
                    .iter()
                    .filter(is_own)
                    .all(|goal| self.in_mode(&automaton, mode, goal, &[]) != Test::constant(false))
        };
        let (tests, flows, is_final) = (
            modes.clone().map(tests_of).collect(),
            modes.clone().map(flows_of).collect(),
            modes.map(is_final).collect(),
        );
        Some(Device { automaton, dwells, is_free, tests, flows, is_final })
    }
}
