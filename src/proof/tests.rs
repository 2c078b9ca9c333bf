//! The checker accepts true certificates, and refuses each kind of false one.

use super::*;
use crate::Problem;
use crate::limits::Limits;
use crate::task::{Binary, Interval, Unary, VariableId};
use astro_float::{BigFloat, Consts, RoundingMode};
use num_rational::BigRational;
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

const INF: f64 = f64::INFINITY;

/// A task over `(x)` and `(y)`, which start at 0, and `(p)`, which starts false.
fn task(schemas: &str, goal: &str) -> Task {
    let domain = format!("(define (domain d) (:predicates (p)) (:functions (x) (y)) {schemas})");
    let problem = format!("(define (problem q) (:domain d) (:init (= (x) 0) (= (y) 0)) (:goal {goal}))");
    Problem::from_text(&domain, &problem).unwrap().ground(&Limits::none()).unwrap()
}

fn variable(task: &Task, name: &str) -> VariableId {
    VariableId(task.variables.iter().position(|one| one.name == name).unwrap() as u32)
}

/// Any facts, and any values but those of `(x)`.
fn x_within(task: &Task, low: f64, high: f64) -> Invariant {
    let mut ranges = vec![Interval::REALS; task.variables.len()];
    ranges[variable(task, "(x)").index()] = Interval::new(low, high);
    Invariant { facts: vec![[true; 2]; task.facts.len()], ranges, rows: Vec::new() }
}

fn leaks(task: &Task, invariant: &Invariant) -> Vec<Leak> {
    Checker::new(task, &Limits::none()).check(&task.initial, invariant).err().unwrap_or_default()
}

#[test]
fn outward_arithmetic_encloses_the_exact_result_within_one_bit() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let exact = |value: f64| BigRational::from_float(value).unwrap();
    for _ in 0..2000 {
        let [a, b] = [(); 2].map(|()| random.random_range(-1.0..1.0) * 10_f64.powi(random.random_range(-12..12)));
        let (x, y) = (exact(a), exact(b));
        let results = [&x + &y, &x - &y, &x * &y, &x / &y];
        for (operator, result) in Binary::ALL.into_iter().zip(results) {
            let Interval { low, high, .. } = outward::binary(operator, Interval::point(a), Interval::point(b));
            assert!(exact(low) <= result && result <= exact(high) && high <= low.next_up(), "{a} {operator:?} {b}");
        }
    }
}

/// Bits of the reference values.
const PRECISION: usize = 192;

fn precise_unary(operator: Unary, x: f64, constants: &mut Consts) -> BigFloat {
    let (x, nearest) = (BigFloat::from_f64(x, PRECISION), RoundingMode::ToEven);
    let function = match operator {
        Unary::Negate => return x.neg(),
        Unary::Abs => return x.abs(),
        Unary::Sqrt => return x.sqrt(PRECISION, nearest),
        Unary::Exp => BigFloat::exp,
        Unary::Log => BigFloat::ln,
        Unary::Sin => BigFloat::sin,
        Unary::Cos => BigFloat::cos,
        Unary::Tan => BigFloat::tan,
        Unary::Asin => BigFloat::asin,
        Unary::Acos => BigFloat::acos,
        Unary::Atan => BigFloat::atan,
        Unary::Sinh => BigFloat::sinh,
        Unary::Cosh => BigFloat::cosh,
        Unary::Tanh => BigFloat::tanh,
    };
    function(&x, PRECISION, nearest, constants)
}

fn precise_binary(operator: Binary, a: f64, b: f64, constants: &mut Consts) -> BigFloat {
    let ([x, y], nearest) = ([a, b].map(|value| BigFloat::from_f64(value, PRECISION)), RoundingMode::ToEven);
    match operator {
        Binary::Add => x.add(&y, PRECISION, nearest),
        Binary::Subtract => x.sub(&y, PRECISION, nearest),
        Binary::Multiply => x.mul(&y, PRECISION, nearest),
        Binary::Divide => x.div(&y, PRECISION, nearest),
        Binary::Min => x.min(&y),
        Binary::Max => x.max(&y),
        Binary::Power if b.fract() == 0.0 => {
            let power = x.powi(b.abs() as usize, PRECISION, nearest);
            if b < 0.0 { power.reciprocal(PRECISION, nearest) } else { power }
        }
        Binary::Power if a <= 0.0 => astro_float::NAN,
        // The library's own power never ends where the result is exact.
        Binary::Power => {
            let logarithm = x.ln(2 * PRECISION, RoundingMode::None, constants).mul(&y, 2 * PRECISION, nearest);
            logarithm.exp(2 * PRECISION, RoundingMode::None, constants)
        }
        Binary::Atan2 if b == 0.0 => astro_float::NAN,
        Binary::Atan2 => {
            let turn = BigFloat::from_f64(if b > 0.0 { 0.0 } else { a.signum() }, PRECISION);
            let turn = turn.mul(&constants.pi(PRECISION, nearest), PRECISION, nearest);
            x.div(&y, PRECISION, nearest).atan(PRECISION, nearest, constants).add(&turn, PRECISION, nearest)
        }
    }
}

/// A range, which is often a point or ends at a special value, and a point in it.
fn range_and_point(random: &mut Xoshiro256PlusPlus) -> (Interval, f64) {
    let special = [0.0, 1.0, -1.0, 2.0, -3.0, 0.5, 19.5, 40.0, 1e-200, std::f64::consts::FRAC_PI_2];
    let mut draw = || match random.random_range(0..4) {
        0 => special[random.random_range(0..special.len())],
        1 => random.random_range(-1.0..1.0) * 10_f64.powi(random.random_range(-18..3)),
        2 => 1.0 + random.random_range(-1e-9..1e-9),
        _ => random.random_range(-8.0..8.0),
    };
    let mut points = [draw(), draw(), draw()];
    points.sort_by(f64::total_cmp);
    let point = points[random.random_range(0..3)];
    (if random.random() { Interval::point(point) } else { Interval::new(points[0], points[2]) }, point)
}

/// An undefined value needs no enclosure.
fn encloses(range: Interval, value: &BigFloat) -> bool {
    let [low, high] = [range.low, range.high].map(|end| BigFloat::from_f64(end, PRECISION));
    value.is_nan() || value.is_inf() || (low <= *value && *value <= high)
}

#[test]
fn every_function_encloses_its_value_in_higher_precision() {
    let (random, constants) = (&mut Xoshiro256PlusPlus::seed_from_u64(2), &mut Consts::new().unwrap());
    for _ in 0..600 {
        let ((x, a), (y, b)) = (range_and_point(random), range_and_point(random));
        for operator in Unary::ALL {
            let range = outward::unary(operator, x);
            assert!(encloses(range, &precise_unary(operator, a, constants)), "{operator:?} {a} of {x:?}: {range:?}");
        }
        for operator in Binary::ALL {
            let (range, value) = (outward::binary(operator, x, y), precise_binary(operator, a, b, constants));
            assert!(encloses(range, &value), "{a} {operator:?} {b} of {x:?} and {y:?}: {range:?}");
        }
    }
}

#[test]
fn a_guard_bounds_what_an_action_reaches() {
    let task = task("(:action a :precondition (< (x) 10) :effect (increase (x) 2))", "(> (x) 12)");
    assert_eq!(leaks(&task, &x_within(&task, 0.0, 12.0)), []);
    assert!(matches!(leaks(&task, &x_within(&task, 0.0, 11.9))[..], [Leak::Bound(_, Side::High, Some(12.0))]));
}

#[test]
fn an_invariant_must_hold_at_the_start_and_exclude_the_goal() {
    let task = task("(:action a :effect (increase (x) 1))", "(<= (x) -1)");
    assert_eq!(leaks(&task, &x_within(&task, 0.0, INF)), []);
    assert_eq!(leaks(&task, &x_within(&task, 1.0, INF)), [Leak::Start]);
    assert_eq!(leaks(&task, &x_within(&task, -0.999995, INF)), [Leak::Goal]);
}

#[test]
fn a_flow_must_point_inward_however_slow_it_is() {
    let settling = task("(:process f :effect (increase (x) (* #t (- 10 (x)))))", "(>= (x) 11)");
    assert_eq!(leaks(&settling, &x_within(&settling, 0.0, 10.0)), []);
    let creeping = task("(:process f :effect (increase (x) (* #t 1e-30)))", "(>= (x) 11)");
    assert!(matches!(leaks(&creeping, &x_within(&creeping, 0.0, 10.0))[..], [Leak::Bound(_, Side::High, None)]));
}

#[test]
fn increments_of_one_action_add_up() {
    let task = task("(:action a :effect (and (increase (x) (- 10 (x))) (increase (x) (- 10 (x)))))", "(>= (x) 15)");
    assert!(matches!(leaks(&task, &x_within(&task, 0.0, 10.0))[0], Leak::Bound(_, Side::High, Some(20.0))));
}

#[test]
fn a_fact_that_an_event_adds_is_a_leak() {
    let task = task("(:action a :effect (assign (x) 1)) (:event e :precondition (> (x) 0) :effect (p))", "(p)");
    let invariant = Invariant { facts: vec![[true, false]], ..x_within(&task, 0.0, 1.0) };
    assert!(matches!(leaks(&task, &invariant)[..], [Leak::Fact(_, true)]));
}

#[test]
fn a_constraint_that_an_event_mends_is_not_relied_on() {
    let task = task(
        "(:action a :effect (assign (x) 9)) (:constraint c :condition (<= (x) 5))
         (:event e :precondition (> (x) 8) :effect (and (p) (assign (x) 0)))",
        "(p)",
    );
    let invariant = Invariant { facts: vec![[true, false]], ..x_within(&task, 0.0, 6.0) };
    assert!(matches!(leaks(&task, &invariant)[..], [Leak::Bound(_, Side::High, Some(9.0))]));
}

#[test]
fn a_row_holds_only_if_nothing_moves_it_outward() {
    for (step, is_kept) in [("3", true), ("2.9999999", false)] {
        let task =
            task(&format!("(:action a :effect (and (increase (x) 3) (increase (y) {step})))"), "(>= (x) (+ (y) 1))");
        let terms = vec![(variable(&task, "(x)"), 1.0), (variable(&task, "(y)"), -1.0)];
        let rows = vec![Row { variables: terms, facts: Vec::new(), range: Interval::new(-INF, 0.0) }];
        let expected = if is_kept { vec![] } else { vec![Leak::Row(0, Side::High)] };
        assert_eq!(leaks(&task, &Invariant { rows, ..x_within(&task, -INF, INF) }), expected);
    }
}

#[test]
fn exhaustion_ignores_false_advice() {
    let task = task("(:action a :precondition (< (x) 9) :effect (increase (x) 1))", "(= (x) 5)");
    let advice = |_: &_| Some(x_within(&task, 0.0, 4.0));
    assert!(matches!(by_exhaustion(&task, &Limits::none(), 100, advice), Closure::Reached(path) if path.len() == 5));
}

#[test]
fn exhaustion_that_meets_a_tie_does_not_cover_the_model() {
    let task =
        task("(:action a :effect (assign (x) (/ (+ 1 (y)) 2e9))) (:action b :effect (assign (y) 0))", "(> (x) 0)");
    let closure = by_exhaustion(&task, &Limits::none(), 100, |_| None);
    assert!(matches!(closure, Closure::Proved(proof) if !proof.covers_the_model()));
}
