//! A dual simplex method on a dense tableau, for the small programs that sequential methods solve by the thousand.
//!
//! Every column and every row has a convex piecewise-linear cost (Fourer, 1985), so a row that may be missed needs no
//! slack column. Columns are boxed, so no first phase is needed. A row enters the tableau only once it is violated.

use crate::{Answer, Bounds, Program};

const INF: f64 = f64::INFINITY;
/// A scaled row may be missed by this much.
const FEASIBLE: f64 = 1e-11;
/// A scaled row with this much room leaves the tableau.
const SLACK: f64 = 1e-6;
/// A smaller entry of the tableau is rounding.
const PIVOT: f64 = 1e-9;
/// A column with no bound is given this one. An optimum that reaches it is taken for unbounded.
const FAR: f64 = 1e9;
/// At most this many violated rows enter the tableau at once, or one for every two columns.
const BATCH: usize = 24;

/// A cost whose slope is `slopes[k]` between `ends[k]` and `ends[k + 1]`.
#[derive(Clone, Copy)]
struct Cost {
    ends: [f64; 5],
    slopes: [f64; 4],
}

/// A column or a row. If it is basic, `place` is its segment, and otherwise the end at which it rests.
#[derive(Clone, Copy)]
struct Variable {
    cost: Cost,
    place: usize,
    value: f64,
    origin: Origin,
}

#[derive(Clone, Copy)]
enum Origin {
    Column(usize),
    Row(usize),
}

struct Tableau {
    basic: Vec<Variable>,
    resting: Vec<Variable>,
    /// The multiplier of each resting variable. It lies between the slopes on its two sides.
    prices: Vec<f64>,
    /// Each basic variable in terms of the resting ones, one row after another.
    entries: Vec<f64>,
    /// The entries that have been touched.
    work: u64,
}

fn add_scaled(target: &mut [f64], factor: f64, source: &[f64]) {
    target.iter_mut().zip(source).for_each(|(target, source)| *target += factor * source);
}

/// Summed in four lanes, which the compiler can keep in vector registers.
fn squared_norm(row: &[f64]) -> f64 {
    let (chunks, rest) = row.as_chunks::<4>();
    let lanes = chunks.iter().fold([0.0; 4], |sums, chunk| std::array::from_fn(|at| sums[at] + chunk[at] * chunk[at]));
    lanes.into_iter().chain(rest.iter().map(|entry| entry * entry)).sum()
}

impl Tableau {
    fn row(&self, at: usize) -> &[f64] {
        &self.entries[at * self.resting.len()..][..self.resting.len()]
    }

    fn point(&self) -> Vec<f64> {
        let mut point = vec![0.0; self.resting.len()];
        for variable in self.basic.iter().chain(&self.resting) {
            if let Origin::Column(at) = variable.origin {
                point[at] = variable.value;
            }
        }
        point
    }

    /// Adds a row, given with a coefficient for each column, on its segment of no cost.
    fn add(&mut self, index: usize, coefficients: &[f64], cost: Cost) {
        let weight =
            |variable: &Variable| if let Origin::Column(at) = variable.origin { coefficients[at] } else { 0.0 };
        let mut row: Vec<f64> = self.resting.iter().map(weight).collect();
        for (at, variable) in self.basic.iter().enumerate().filter(|(_, variable)| weight(variable) != 0.0) {
            add_scaled(&mut row, weight(variable), self.row(at));
            self.work += self.resting.len() as u64;
        }
        let value = self.basic.iter().chain(&self.resting).map(|variable| weight(variable) * variable.value).sum();
        self.entries.append(&mut row);
        self.basic.push(Variable { cost, place: 1, value, origin: Origin::Row(index) });
    }

    /// Takes out the rows that hold with room to spare, and tells `note` of each.
    fn drop_slack_rows(&mut self, mut note: impl FnMut(usize)) {
        let width = self.resting.len();
        for at in (0..self.basic.len()).rev() {
            if let Variable { origin: Origin::Row(index), place: 1, value, cost } = self.basic[at]
                && value > cost.ends[1] + SLACK
                && value < cost.ends[2] - SLACK
            {
                note(index);
                self.basic.swap_remove(at);
                self.entries.copy_within(self.basic.len() * width.., at * width);
                self.entries.truncate(self.basic.len() * width);
            }
        }
    }

    /// The basic variable that is furthest outside its segment, by the steepest edge, and on which side.
    fn most_violated(&self) -> Option<(usize, f64)> {
        let violation = |(at, variable): (usize, &Variable)| {
            let Variable { cost: Cost { ends, .. }, place, value, .. } = *variable;
            let (excess, side) =
                if value > ends[place + 1] { (value - ends[place + 1], 1.0) } else { (ends[place] - value, -1.0) };
            let norm = || 1.0 + squared_norm(self.row(at));
            (excess > FEASIBLE * value.abs().max(1.0)).then(|| (excess * excess / norm(), at, side))
        };
        let worst = self.basic.iter().enumerate().filter_map(violation).max_by(|a, b| a.0.total_cmp(&b.0));
        worst.map(|(_, at, side)| (at, side))
    }

    fn shift(&mut self, column: usize, step: f64) {
        self.resting[column].value += step;
        let entries = self.entries[column..].iter().step_by(self.resting.len());
        self.basic.iter_mut().zip(entries).for_each(|(variable, entry)| variable.value += step * entry);
        self.work += self.basic.len() as u64;
    }

    /// The resting variable whose price first reaches a slope as that of `row` changes, after how much change, and the
    /// segment of that slope.
    fn first_to_yield(&self, row: usize, side: f64) -> Option<(usize, f64, usize)> {
        let mut first: Option<(usize, f64, usize)> = None;
        for (at, (entry, variable)) in self.row(row).iter().zip(&self.resting).enumerate() {
            if entry.abs() > PIVOT {
                let segment = variable.place - usize::from(side * entry > 0.0);
                let change = ((self.prices[at] - variable.cost.slopes[segment]) / (side * entry)).max(0.0);
                let is_first = |(other, least, _): (usize, f64, usize)| {
                    change < least - 1e-13 || (change <= least + 1e-13 && entry.abs() > self.row(row)[other].abs())
                };
                if change < INF && first.is_none_or(is_first) {
                    first = Some((at, change, segment));
                }
            }
        }
        first
    }

    /// Brings a basic variable to its segment, or its segment to it. `None` if no point can.
    fn mend(&mut self, row: usize, side: f64) -> Option<()> {
        let Variable { cost, place, .. } = self.basic[row];
        let (end, next) = if side > 0.0 { (place + 1, place + 1) } else { (place, place - 1) };
        let mut price = cost.slopes[place];
        loop {
            let (first, own) = (self.first_to_yield(row, side), side * (cost.slopes[next] - price));
            let change = Some(first.map_or(own, |first| first.1.min(own))).filter(|change| change.is_finite())?;
            let width = self.resting.len();
            add_scaled(&mut self.prices, -side * change, &self.entries[row * width..][..width]);
            price += side * change;
            self.work += 4 * width as u64;
            let Some((column, _, segment)) = first.filter(|first| first.1 < own) else {
                self.basic[row].place = next;
                return Some(());
            };
            let (entering, step) =
                (self.resting[column], (cost.ends[end] - self.basic[row].value) / self.row(row)[column]);
            let far = if segment < entering.place { segment } else { segment + 1 };
            let room = entering.cost.ends[far] - entering.value;
            if room.abs() < step.abs() {
                self.shift(column, room);
                self.resting[column].place = far;
                continue;
            }
            self.shift(column, step);
            self.resting[column].place = segment;
            self.basic[row].place = end;
            self.prices[column] = price;
            self.pivot(row, column);
            return Some(());
        }
    }

    fn pivot(&mut self, row: usize, column: usize) {
        let (width, pivot) = (self.resting.len(), self.row(row)[column]);
        let mut solved: Vec<f64> = self.row(row).iter().map(|entry| -entry / pivot).collect();
        solved[column] = 1.0 / pivot;
        for other in self.entries.chunks_mut(width).filter(|other| other[column] != 0.0) {
            let factor = std::mem::take(&mut other[column]);
            add_scaled(other, factor, &solved);
            self.work += width as u64;
        }
        self.entries[row * width..][..width].copy_from_slice(&solved);
        std::mem::swap(&mut self.basic[row], &mut self.resting[column]);
    }
}

/// Solves a program with no whole columns. Also returns how many entries it touched.
pub fn minimise(program: &Program) -> (Answer, u64) {
    let unit = |bounds: Bounds| [bounds.low, bounds.high].map(f64::abs).into_iter().fold(0.0, f64::max);
    let units: Vec<f64> = program
        .columns
        .iter()
        .map(|column| Some(unit(column.bounds)).filter(|unit| unit.is_normal()).unwrap_or(1.0))
        .collect();
    let column = |(at, (column, unit)): (usize, (&crate::Column, &f64))| {
        let (low, high) = ((column.bounds.low / unit).max(-FAR), (column.bounds.high / unit).min(FAR));
        let slopes = [-INF, unit * (column.cost - column.inertia), unit * (column.cost + column.inertia), INF];
        let cost = Cost { ends: [-INF, low, low.max(0.0).min(high), high, INF], slopes };
        let place = 1 + usize::from(slopes[1] <= 0.0) + usize::from(slopes[2] < 0.0);
        Variable { cost, place, value: cost.ends[place], origin: Origin::Column(at) }
    };
    if program.columns.iter().any(|column| column.bounds.low > column.bounds.high) {
        return (Answer::Infeasible, 0);
    }
    let resting: Vec<Variable> = program.columns.iter().zip(&units).enumerate().map(column).collect();
    let mut tableau =
        Tableau { basic: Vec::new(), prices: vec![0.0; resting.len()], resting, entries: Vec::new(), work: 0 };
    let answer = solve(&mut tableau, program, &units);
    (answer, tableau.work)
}

fn solve(tableau: &mut Tableau, program: &Program, units: &[f64]) -> Answer {
    let norm = |terms: &[(usize, f64)]| terms.iter().map(|&(at, a)| (a * units[at]).abs()).fold(0.0, f64::max);
    let norms: Vec<f64> = program.rows.iter().map(|row| norm(&row.0.terms)).collect();
    // The rows outside the tableau, each with its violation and a distance that the point must go to violate it.
    let mut waiting: Vec<(f64, f64, usize)> = (0..norms.len()).map(|index| (0.0, 0.0, index)).collect();
    let (mut steps, mut coefficients) = (50 * (norms.len() + units.len()), vec![0.0; units.len()]);
    let mut last = tableau.point();
    loop {
        let scaled = tableau.point();
        let moved: f64 = scaled.iter().zip(&last).map(|(now, before)| (now - before).abs()).sum();
        let point: Vec<f64> = scaled.iter().zip(units).map(|(value, unit)| value * unit).collect();
        for (violation, room, index) in &mut waiting {
            let (row, penalty) = &program.rows[*index];
            *room -= moved;
            if *room <= 0.0 {
                let excess = row.excess(&point);
                if norms[*index] == 0.0 && *penalty == INF && excess > FEASIBLE {
                    return Answer::Infeasible;
                }
                *violation = if norms[*index] > 0.0 { excess / norms[*index] } else { -INF };
                *room = -*violation;
                tableau.work += 3 * row.terms.len() as u64;
            }
        }
        waiting.sort_by(|a, b| a.0.total_cmp(&b.0));
        let batch = BATCH.max(units.len() / 2);
        let kept = waiting.partition_point(|row| row.0 <= FEASIBLE).max(waiting.len().saturating_sub(batch));
        if kept == waiting.len() {
            let is_bounded = scaled.iter().all(|value| value.abs() < 0.99 * FAR);
            return if is_bounded { Answer::Optimal(point) } else { Answer::Unknown };
        }
        last = scaled;
        let entering = waiting.split_off(kept);
        tableau.drop_slack_rows(|index| waiting.push((0.0, 0.0, index)));
        for (_, _, index) in entering {
            let ((row, penalty), norm) = (&program.rows[index], norms[index]);
            coefficients.fill(0.0);
            row.terms.iter().for_each(|&(at, a)| coefficients[at] = a * units[at] / norm);
            let (low, high, slope) = (row.bounds.low / norm, row.bounds.high / norm, penalty * norm);
            tableau.add(
                index,
                &coefficients,
                Cost { ends: [-INF, low, high, INF, INF], slopes: [-slope, 0.0, slope, INF] },
            );
        }
        // A round counts as a step too, so that rounding cannot send a row in and out for ever.
        steps = steps.saturating_sub(1);
        if steps == 0 {
            return Answer::Unknown;
        }
        while let Some((row, side)) = tableau.most_violated() {
            steps = steps.saturating_sub(1);
            if steps == 0 {
                return Answer::Unknown;
            }
            if tableau.mend(row, side).is_none() {
                return Answer::Infeasible;
            }
        }
    }
}
