//! When the program over shares is a relaxation of the task, so that its optimum is a bound.

use crate::periods::plant::{Device, Plant};
use crate::periods::survey::Kind;

impl Plant<'_> {
    /// Whether a plan can go on at no cost from any state in which it could end.
    pub(super) fn can_rest(&self) -> bool {
        let is_still = |period: &crate::periods::table::Period| {
            let rests = |(device, regimes): (&Device, &Vec<Option<crate::periods::table::Regime>>)| {
                device.is_final.iter().zip(regimes).all(|(is_final, regime)| {
                    !is_final || regime.as_ref().is_some_and(|regime| regime.rates.is_empty() && regime.rows.is_empty())
                })
            };
            let are_alike = |rows: &[crate::periods::form::Row], others: &[crate::periods::form::Row]| {
                rows.len() == others.len()
                    && rows.iter().zip(others).all(|(a, b)| crate::periods::form::are_alike(&a.term, &b.term))
            };
            let last = &self.table.periods[self.table.periods.len() - 1];
            let has_one_goal =
                period.goal.as_ref().is_none_or(|goal| last.goal.as_ref().is_some_and(|last| are_alike(goal, last)));
            period.common.rates.is_empty()
                && self.devices.iter().zip(&period.modes).all(rests)
                && are_alike(&period.common.rows, &last.common.rows)
                && has_one_goal
        };
        self.terms.by_end.as_constant().is_some()
            && self.table.periods.iter().skip_while(|period| period.goal.is_none()).all(is_still)
    }

    /// Whether the program that actions can follow allows every mode that the bound does.
    pub(super) fn has_every_mode_open(&self) -> bool {
        let is_open = |(at, device): (usize, &Device)| {
            (0..device.automaton.modes.len()).all(|mode| {
                device
                    .entry(mode)
                    .is_some_and(|arc| self.table.periods.iter().all(|period| period.arcs[at][arc].is_some()))
            })
        };
        self.devices.iter().enumerate().all(is_open)
    }

    /// Whether every plan's shares are a point of the program over shares alone, at no more than its cost.
    pub(super) fn is_bounded_by_shares(&self) -> bool {
        let is_covered = |device: &Device| {
            let arcs = &device.automaton.arcs;
            let is_harmless = |(id, by): (&crate::task::VariableId, &crate::task::Tree)| {
                let is_dear = matches!(by, crate::task::Tree::Number(by) if by * self.terms.weight(*id) >= 0.0);
                let is_counted =
                    self.survey.flows.iter().all(|flow| flow.target != *id) || self.terms.weight(*id) != 0.0;
                let is_unread = self
                    .goal
                    .iter()
                    .chain(self.rules.iter().map(|rule| &rule.1))
                    .all(|test| !test.variables().contains(id));
                let is_within =
                    self.goal.iter().all(|test| !test.variables().contains(id)) && self.terms.weight(*id) == 0.0;
                self.survey.kind(*id) == Kind::Total || (is_dear && is_counted && (is_unread || is_within))
            };
            let is_like_entry = |arc: &crate::periods::automaton::Arc| {
                arc.steps.is_empty()
                    || arc.sets.is_empty()
                    || !device.is_free
                    || device
                        .entry(arc.to)
                        .is_some_and(|entry| arcs[entry].tests == arc.tests && arcs[entry].sets == arc.sets)
            };
            let is_steady = |arc: &crate::periods::automaton::Arc| {
                arc.sets.is_empty()
                    || arc
                        .tests
                        .iter()
                        .flat_map(crate::periods::form::Test::variables)
                        .all(|id| self.survey.kind(id) != Kind::Given)
            };
            let is_bounded = device
                .automaton
                .parts
                .settings
                .iter()
                .all(|id| self.table.ranges[id].magnitude() < crate::periods::table::FAR);
            is_bounded
                && arcs.iter().all(|arc| arc.shifts.iter().all(is_harmless) && is_like_entry(arc) && is_steady(arc))
        };
        let is_priced = self.terms.weights.keys().all(|&id| self.survey.kind(id) == Kind::Stock);
        // A rule that was a condition of actions binds every plan if each action that could break it has that condition.
        let is_kept = |rule: &crate::periods::form::Test| {
            let crate::periods::form::Verdict::Rows(rows) = rule.at(0.0, &|_| None) else { return false };
            let is_harmless = |arc: &crate::periods::automaton::Arc, term: &(crate::task::VariableId, f64)| {
                arc.shifts
                    .get(&term.0)
                    .is_none_or(|by| matches!(by, crate::task::Tree::Number(by) if by * term.1 >= 0.0))
            };
            let mut arcs = self.devices.iter().flat_map(|device| &device.automaton.arcs);
            let is_fixed = rule.variables().iter().all(|&id| self.survey.kind(id) != Kind::Given);
            is_fixed
                && arcs.all(|arc| {
                    arc.rules.contains(rule)
                        || rows.iter().flat_map(|row| &row.term.terms).all(|term| is_harmless(arc, term))
                })
        };
        self.is_relaxation
            && self.inferred.iter().all(is_kept)
            && is_priced
            && !self.task().rewards_an_open_end()
            && self.devices.iter().all(is_covered)
    }
}
