//! The arithmetic against an implementation of IEEE 1788, and the Taylor coefficients against the functions themselves.

use super::bounds::{Bounds, polynomial};
use super::series::Series;
use super::set::Set;
use super::tape::{Function, Tape};
use crate::random::{Random, stream};
use crate::task::{Binary, Condition, Expr, Process, Task, Tree, Unary, VariableId};
use maryada::{Interval, IntervalOps};
use rand::RngExt;

const SMOOTH: [Unary; 12] = [
    Unary::Sqrt,
    Unary::Exp,
    Unary::Log,
    Unary::Sin,
    Unary::Cos,
    Unary::Tan,
    Unary::Asin,
    Unary::Acos,
    Unary::Atan,
    Unary::Sinh,
    Unary::Cosh,
    Unary::Tanh,
];

fn number(random: &mut Random) -> f64 {
    match random.random_range(0..6) {
        0 => f64::from(random.random_range(-2..3)),
        1 => random.random_range(-1.0..1.0) * 10_f64.powi(random.random_range(-320..308)),
        _ => random.random_range(-1.0..1.0) * 10_f64.powi(random.random_range(-2..3)),
    }
}

fn bounds(random: &mut Random) -> Bounds {
    let first = Bounds::point(number(random));
    if random.random() { first } else { first.hull(Bounds::point(number(random))) }
}

fn theirs(bounds: Bounds) -> Interval {
    Interval::new(bounds.low, bounds.high)
}

#[test]
fn sums_products_and_quotients_hold_the_tightest_intervals() {
    let mut random = stream(1, 0);
    for _ in 0..100_000 {
        let (a, b) = (bounds(&mut random), bounds(&mut random));
        let (x, y) = (theirs(a), theirs(b));
        for (own, tightest) in [(a + b, x + y), (a - b, x - y), (a * b, x * y), (a / b, x / y)] {
            let (low, high) = tightest.bounds();
            assert!(own.low <= low && high <= own.high, "{a:?} and {b:?}: {own:?} for {low} to {high}");
            let is_tight = own.low >= low.next_down().next_down() && own.high <= high.next_up().next_up();
            assert!(is_tight || !own.is_bounded(), "{a:?} and {b:?}: {own:?} for {low} to {high}");
        }
    }
}

#[test]
fn functions_meet_their_values_at_each_point() {
    let mut random = stream(2, 0);
    let functions: [fn(Interval) -> Interval; 12] = {
        use maryada::*;
        [sqrt, exp, log, sin, cos, tan, asin, acos, atan, sinh, cosh, tanh]
    };
    for _ in 0..3000 {
        let (a, b) = (bounds(&mut random), bounds(&mut random));
        let [x, y] =
            [a, b].map(|one| theirs(Bounds::point([one.low, one.middle(), one.high][random.random_range(0..3)])));
        let unary =
            SMOOTH.into_iter().zip(functions).map(|(operator, function)| (Function::Unary(operator), function(x)));
        for (function, value) in unary.chain([(Function::Angle, maryada::atan2(x, y))]) {
            let (own, (low, high)) = (function.value([a, b]), value.bounds());
            assert!(
                !own.is_bounded() || (own.low <= high && low <= own.high),
                "{a:?} and {b:?}: {own:?} for {low} to {high}"
            );
        }
    }
}

#[test]
fn each_series_sums_to_its_function_and_each_gradient_is_the_next_coefficient() {
    let (id, mut task) = (VariableId(0), Task::default());
    let (x, rate) = (Tree::Variable(id), Tree::Number(1.0));
    task.initial.values = vec![0.4];
    task.processes.push(Process::clock(id, Condition::TRUE));
    let curved = Tree::binary(Binary::Multiply, x.clone(), Tree::unary(Unary::Exp, x.clone()));
    let unary =
        SMOOTH.into_iter().chain([Unary::Negate, Unary::Abs]).map(|operator| Tree::unary(operator, curved.clone()));
    let operators = [
        Binary::Add,
        Binary::Subtract,
        Binary::Multiply,
        Binary::Divide,
        Binary::Power,
        Binary::Min,
        Binary::Max,
        Binary::Atan2,
    ];
    let binary = operators.map(|operator| Tree::binary(operator, curved.clone(), Tree::unary(Unary::Cos, x.clone())));
    let negative = Tree::unary(Unary::Negate, curved.clone());
    let powers = [-3.0, 2.0, 5.0].map(|exponent| Tree::binary(Binary::Power, negative.clone(), Tree::Number(exponent)));
    let behind = Tree::binary(Binary::Atan2, negative.clone(), Tree::unary(Unary::Negate, x.clone()));
    for tree in unary.chain(binary).chain(powers).chain([behind]) {
        let set = Set::new(&task, &[], None);
        let mut tape = Tape::of_flow(&set, &[(id, &rate)]);
        let node = tape.compile(&set, &tree);
        let series = Series::new(&tape, &set.hull(), 12, true);
        let sum = polynomial((0..=12).map(|k| series.value(node, k)), Bounds::point(0.015625));
        let value = Expr::new(tree.clone()).value(&[0.415625]);
        assert!(
            sum.width() < 1e-11 && sum.widened(1e-12).meet(Bounds::point(value)).is_point(),
            "{tree:?}: {sum:?} for {value}"
        );
        for k in 0..12 {
            let (own, next) =
                (series.gradient(node, k)[0].middle(), (k + 1) as f64 * series.value(node, k + 1).middle());
            assert!((own - next).abs() <= 1e-7 * next.abs().max(1.0), "{tree:?}, order {k}: {own} for {next}");
        }
    }
}
