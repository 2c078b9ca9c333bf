//! The dense simplex method against HiGHS, and HiGHS against Z3, on seeded random problems.

use hyplan_solvers::{
    Answer, Bounds, Branching, Column, Effort, Formula, LpBackend, Program, Row, Theory, minimise_dense,
};
use std::time::Duration;

const INF: f64 = f64::INFINITY;
const EFFORT: Effort = Effort { nodes: 100_000, time: Duration::from_secs(600) };

/// Small whole numbers, so that ties and degenerate vertices are common.
struct Dice(u64);

impl Dice {
    fn roll(&mut self, low: i32, high: i32) -> f64 {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        f64::from(low + (self.0 >> 33) as i32 % (high - low + 1))
    }

    fn row(&mut self, columns: usize) -> Row {
        let terms = (0..columns).map(|at| (at, self.roll(-3, 3))).filter(|term| term.1 != 0.0).collect();
        let low = self.roll(-12, 4);
        Row { terms, bounds: Bounds { low, high: [low, low + 5.0, INF, INF][self.roll(0, 3) as usize] } }
    }
}

fn cost(program: &Program, point: &[f64]) -> f64 {
    let of_columns = program.columns.iter().zip(point).map(|(column, x)| column.cost * x + column.inertia * x.abs());
    let misses = program.rows.iter().map(|(row, penalty)| (row.excess(point), penalty)).filter(|miss| miss.0 > 1e-6);
    of_columns.chain(misses.map(|(miss, penalty)| miss * penalty)).sum()
}

#[test]
fn the_dense_method_finds_the_optimum_that_highs_does() {
    let (mut dice, mut infeasible) = (Dice(1), 0);
    for round in 0..400 {
        let size = 1 + round % 12;
        let column = |_| Column {
            cost: dice.roll(-4, 4),
            inertia: dice.roll(0, 1),
            ..Column::within(dice.roll(-9, 1), dice.roll(1, 9))
        };
        let columns = (0..size).map(column).collect();
        let rows = (0..round % 70)
            .map(|_| (dice.row(size), [0.5, 2.0, 2.0, 30.0, 30.0, INF][dice.roll(0, 5) as usize]))
            .collect();
        let program = Program { columns, rows };
        match (minimise_dense(&program).0, LpBackend::default().minimise(&program, EFFORT.time)) {
            (Answer::Optimal(own), Answer::Optimal(other)) => {
                assert!((cost(&program, &own) - cost(&program, &other)).abs() < 1e-4, "round {round}")
            }
            (Answer::Infeasible, Answer::Infeasible) => infeasible += 1,
            answers => panic!("round {round}: {answers:?}"),
        }
    }
    assert!((20..300).contains(&infeasible), "{infeasible}");
}

#[test]
fn the_dense_method_does_not_call_an_unbounded_program_solved() {
    let program = Program { columns: vec![Column { cost: -1.0, ..Column::within(0.0, INF) }], rows: Vec::new() };
    assert_eq!(minimise_dense(&program).0, Answer::Unknown);
}

#[test]
fn highs_and_z3_agree_on_whether_a_theory_has_a_point() {
    let (mut dice, mut feasible) = (Dice(2), 0);
    for round in 0..120 {
        let flag = Column { integer: true, ..Column::within(0.0, 1.0) };
        let columns = vec![flag, flag, Column::within(-5.0, 5.0), Column::within(0.0, 9.0)];
        let mut atom = || match dice.roll(0, 3) as usize {
            0 => Formula::Flag(dice.roll(0, 1) as usize, dice.roll(0, 1) == 0.0),
            1 => Formula::All(vec![Formula::Row(dice.row(4)), Formula::AtMostOne(vec![0, 1])]),
            _ => Formula::Row(dice.row(4)),
        };
        let formulas = (0..2 + round % 9).map(|_| Formula::Any(vec![atom(), atom()])).collect();
        let theory = Theory { columns, formulas, cuts: Vec::new() };
        let [first, second] = [theory.minimise(EFFORT), theory.satisfy(EFFORT)].map(|answer| answer.0);
        assert!(
            first != Answer::Unknown && (first == Answer::Infeasible) == (second == Answer::Infeasible),
            "round {round}"
        );
        feasible += usize::from(first != Answer::Infeasible);
    }
    assert!((20..110).contains(&feasible), "{feasible}");
}

#[test]
fn a_safe_bound_is_just_under_the_optimum() {
    let (mut dice, mut bounded) = (Dice(7), 0);
    for round in 0..200 {
        let size = 1 + round % 6;
        let column = |_| Column { cost: dice.roll(1, 9) / 7.0, ..Column::within(0.0, INF) };
        let columns = (0..size).map(column).collect();
        let program = Program { columns, rows: (0..round % 5).map(|_| (dice.row(size), INF)).collect() };
        let Answer::Optimal(point) = LpBackend::EXACT.minimise(&program, EFFORT.time) else { continue };
        let (optimum, bound) = (cost(&program, &point), program.least(EFFORT.time).unwrap().bound.unwrap());
        assert!((optimum - 1e-6..=optimum + 1e-14).contains(&bound), "round {round}: {bound} for {optimum}");
        bounded += usize::from(optimum > 0.0);
    }
    assert!(bounded > 20, "{bounded}");
}

#[test]
fn a_quadratic_program_has_the_multiplier_of_its_closed_form() {
    // The nearest point to the origin with x + 2y >= 5 is (1, 2), and half its squared distance rises by 1 with the 5.
    for high in [5.0, f64::INFINITY] {
        let rows = vec![(Row { terms: vec![(0, 1.0), (1, 2.0)], bounds: Bounds { low: 5.0, high } }, f64::INFINITY)];
        let program = Program { columns: vec![Column::within(-9.0, f64::INFINITY); 2], rows };
        let answer = program.minimise_quadratic(|row, column| f64::from(row == column)).unwrap();
        let found = [answer.point[0], answer.point[1], answer.multipliers[0]];
        assert!(found.iter().zip([1.0, 2.0, 1.0]).all(|(found, wanted)| (found - wanted).abs() < 1e-7), "{found:?}");
    }
}

#[test]
fn branch_and_bound_fills_a_knapsack_and_heeds_its_cutoff() {
    let (values, weights) = ([10.0, 13.0, 7.0, 8.0, 11.0, 3.0], [5.0, 7.0, 4.0, 4.5, 6.0, 2.0]);
    let sum = |of: &[f64], chosen: u32| (0..6).map(|at| of[at] * f64::from(chosen >> at & 1)).sum::<f64>();
    let best =
        (0..64).filter(|&chosen| sum(&weights, chosen) <= 14.0).map(|chosen| sum(&values, chosen)).fold(0.0, f64::max);
    let row = Row { terms: weights.into_iter().enumerate().collect(), bounds: Bounds { low: 0.0, high: 14.0 } };
    let columns = values.map(|value| Column { cost: -value, integer: true, ..Column::within(0.0, 1.0) }).to_vec();
    let program = Program { columns, rows: vec![(row, f64::INFINITY)] };
    let under = |cutoff| program.branch_and_bound(Branching { cutoff, iterations: 100_000, time: EFFORT.time }).0;
    let Answer::Optimal(point) = under(f64::INFINITY) else { panic!("the knapsack has an optimum") };
    assert!((point.iter().zip(values).map(|(share, value)| share * value).sum::<f64>() - best).abs() < 1e-6);
    assert_eq!(under(-best), Answer::Infeasible);
}
