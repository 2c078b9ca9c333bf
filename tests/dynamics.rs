//! Integrators against closed forms, and crossing detection against independent oracles.

use hyplan::{Integrator, Method, Problem, ValidateOptions, Validation};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus as Random};
use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

fn replay(rates: &str, init: &str, constraint: &str, end: f64, options: &ValidateOptions) -> Validation {
    let domain = format!(
        "(define (domain d) (:functions (x) (y) (z)) (:process p :effect (and {rates})) (:constraints {constraint}))"
    );
    let problem = Problem::from_text(&domain, &format!("(define (problem p) (:init {init}) (:goal (and)))")).unwrap();
    problem.validate(&format!("; end-time: {end}").parse().unwrap(), options).unwrap()
}

fn final_x(rate: &str, start: f64, end: f64, integrator: Integrator, step: f64) -> f64 {
    let mut options = ValidateOptions::default();
    (options.integrator, options.delta_z) = (integrator, Some(step));
    let rates = format!("(increase (x) (* #t {rate})) (increase (y) #t)");
    replay(&rates, &format!("(= (x) {start}) (= (y) 0)"), "(and)", end, &options).values["(x)"]
}

#[test]
fn each_integrator_shows_its_order() {
    use Integrator::*;
    // x' = -x² from 1 is 1 / (1 + t).
    for (integrator, order) in [(Euler, 1.0), (ImplicitEuler, 1.0), (Rk22, 2.0), (Rk4, 4.0)] {
        let error = |step| (final_x("(- (* (x) (x)))", 1.0, 1.0, integrator, step) - 0.5).abs();
        let observed = (error(1.0 / 32.0) / error(1.0 / 64.0)).log2();
        assert!((observed - order).abs() < 0.1, "{integrator:?} has order {observed}");
    }
    // The tolerance is absolute for so small a value, which leaves the cap on the step to decide the error.
    let error = |step| (final_x("(- (x))", 1e-9, 1.0, Dopri5, step) / 1e-9 - (-1.0_f64).exp()).abs();
    let observed = (error(1.0 / 16.0) / error(1.0 / 32.0)).log2();
    assert!((observed - 5.0).abs() < 0.15, "dopri5 has order {observed}");
}

#[test]
fn closed_forms_are_exact_at_any_step() {
    for integrator in [Integrator::Lti, Integrator::Auto] {
        assert!((final_x("(- (y) (x))", 2.0, 3.0, integrator, 3.0) - (2.0 + 3.0 * (-3.0_f64).exp())).abs() < 1e-13);
        assert!((final_x("(* 1e8 (- (y) (x)))", 2.0, 3.0, integrator, 3.0) - (3.0 - 1e-8)).abs() < 1e-9);
    }
    assert!((final_x("(^ (y) 6)", 0.0, 2.0, Integrator::Auto, 2.0) - 128.0 / 7.0).abs() < 1e-13);
}

#[test]
fn implicit_euler_converges_on_stiff_systems() {
    assert!((final_x("(* 1e6 (- 8 (^ (x) 3)))", 1.0, 1.0, Integrator::ImplicitEuler, 0.1) - 2.0).abs() < 1e-9);
}

fn failure_time(validation: &Validation) -> Option<f64> {
    validation.failure.as_ref().map(|failure| failure.time)
}

fn decimal(value: f64) -> String {
    if value < 0.0 { format!("(- {:.12})", -value) } else { format!("{value:.12}") }
}

/// `HYPLAN_INVARIANTS=10000` runs the whole sample.
#[test]
fn exact_agrees_with_z3_on_whether_and_where_an_invariant_first_fails() {
    const END: f64 = 4.0;
    let (cases, mut failures) = (std::env::var("HYPLAN_INVARIANTS").map_or(300, |count| count.parse().unwrap()), 0);
    let mut z3 = Command::new("z3").arg("-in").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let (mut questions, mut answers) = (z3.stdin.take().unwrap(), BufReader::new(z3.stdout.take().unwrap()).lines());
    for seed in 0..cases {
        let random = &mut Random::seed_from_u64(seed);
        // Halves make touches, ties at the start and simultaneous crossings common.
        let [x, y, a, b] = [(); 4].map(|()| decimal(f64::from(random.random_range(-4..=4)) / 2.0));
        let (rate, path) = if seed % 3 == 0 {
            (b.clone(), format!("(* {b} t)"))
        } else {
            ("(y)".to_owned(), format!("(+ (* {y} t) (* 0.5 {a} t t))"))
        };
        let mut atom = || {
            let [k, c] = [4, 16].map(|most| decimal(f64::from(random.random_range(-most..=most)) / 2.0));
            let left = [
                format!("(+ X (* {k} Y))"),
                "X".to_owned(),
                format!("(+ (* X Y) (* {k} Y))"),
                "(+ (* X X) (* Y Y))".to_owned(),
            ];
            let left = &left[random.random_range(0..if seed % 3 == 0 { 2 } else { 4 })];
            // The semantics in exact arithmetic: near the right side, the tie band is 1e-9 times max(1, its size).
            let band = format!("(* 0.000000001 (ite (> {c} 1) {c} (ite (< {c} (- 1)) (- {c}) 1.0)))");
            let (relation, exact) = match random.random_range(0..4) {
                0 => ("<", format!("(< {left} (- {c} {band}))")),
                1 => (">", format!("(> {left} (+ {c} {band}))")),
                2 => ("<=", format!("(<= {left} (+ {c} {band} 0.00001))")),
                _ => (">=", format!("(>= {left} (- {c} {band} 0.00001))")),
            };
            [format!("({relation} {left} {c})").replace('X', "(x)").replace('Y', "(y)"), exact]
        };
        let atoms = [atom(), atom(), atom()];
        let [written, exact] = [0, 1].map(|form| match (seed / 3 % 3, atoms.each_ref().map(|one| &one[form])) {
            (0, [p, ..]) => p.clone(),
            (1, [p, q, _]) => format!("(or {p} {q})"),
            (_, [p, q, r]) => format!("(or {p} (and {q} {r}))"),
        });
        let mut fails_by = |time: f64| {
            writeln!(
                questions,
                "(reset) (set-logic QF_NRA) (declare-const t Real) (assert (<= 0 t {}))
                 (assert (let ((X (+ {x} {path})) (Y (+ {y} (* {a} t)))) (not {exact}))) (check-sat)",
                decimal(time)
            )
            .unwrap();
            let answer = answers.next().unwrap().unwrap();
            assert!(answer == "sat" || answer == "unsat", "{answer}");
            answer == "sat"
        };
        let rates = format!("(increase (x) (* #t {rate})) (increase (y) (* #t {a}))");
        let validation =
            replay(&rates, &format!("(= (x) {x}) (= (y) {y})"), &written, END, &ValidateOptions::default());
        assert!(validation.intervals.iter().all(|stretch| stretch.method.is_exact()));
        let agrees = match failure_time(&validation) {
            Some(time) => fails_by(time + 1e-7) && !fails_by(time - 1e-7),
            None => !fails_by(END),
        };
        assert!(agrees, "seed {seed}: {rates} from {x} {y} under {written}: {validation}");
        failures += u64::from(failure_time(&validation).is_some_and(|time| time > 0.0));
    }
    drop(questions);
    z3.wait().unwrap();
    assert!(failures > cases / 10, "only {failures} invariants failed after the start");
}

#[test]
fn exact_misses_nothing_on_linear_systems_that_fine_sampling_finds() {
    const STEPS: usize = 50_000;
    for seed in 0..100 {
        let random = &mut Random::seed_from_u64(seed);
        let scale: f64 = [1.0, 10.0, 100.0][seed as usize % 3];
        let mut rows: [[f64; 4]; 3] = [[0.0_f64; 4]; 3].map(|row| row.map(|_| scale * random.random_range(-1.0..1.0)));
        // Nearly a rotation, so that the solution swings without growing much.
        for (i, j) in [(0, 0), (1, 1), (2, 2), (1, 0), (2, 0), (2, 1)] {
            rows[i][j] = if i == j { -0.3 * rows[i][j].abs() / scale } else { -rows[j][i] };
        }
        let (step, mut state, mut xs) = (2.0 / STEPS as f64, [0.0, 1.0, 0.0], Vec::new());
        let slope = |at: [f64; 3], by: f64, along: [f64; 3]| {
            rows.map(|row| row[3] + (0..3).map(|i| row[i] * (at[i] + by * along[i])).sum::<f64>())
        };
        for _ in 0..STEPS {
            let k1 = slope(state, 0.0, state);
            let k2 = slope(state, step / 2.0, k1);
            let k3 = slope(state, step / 2.0, k2);
            let k4 = slope(state, step, k3);
            state = std::array::from_fn(|i| state[i] + step / 6.0 * (k1[i] + 2.0 * k2[i] + 2.0 * k3[i] + k4[i]));
            xs.push(state[0]);
        }
        let rate = |(name, [a, b, c, d]): (&str, [f64; 4])| {
            format!("(increase ({name}) (* #t (+ (* {a} (x)) (* {b} (y)) (* {c} (z)) {d})))")
        };
        let rates: String = ["x", "y", "z"].into_iter().zip(rows).map(rate).collect();
        let peak = xs.iter().copied().fold(0.0, f64::max);
        for ceiling in [peak + 1e-4, (peak - 1e-4).max(0.0), 0.5 * peak] {
            let validation = replay(
                &rates,
                "(= (x) 0) (= (y) 1) (= (z) 0)",
                &format!("(<= (x) {ceiling})"),
                2.0,
                &ValidateOptions::default(),
            );
            assert!(validation.intervals.iter().all(|stretch| stretch.method == Method::MatrixExponential));
            let sampled = xs.iter().position(|&x| x > ceiling + 1.01e-5).map(|at| (at + 1) as f64 * step);
            let found = failure_time(&validation);
            assert!(
                found.is_some() == sampled.is_some() && found <= sampled,
                "seed {seed}: {found:?} against {sampled:?}"
            );
        }
    }
}

#[test]
fn auto_crosses_a_stiff_flow_that_no_explicit_method_could() {
    // x follows the cube root of 8 + y with a lag of about 1e-10, which would take an explicit method 1e11 steps.
    let rates = "(increase (x) (* #t 1e9 (- (+ 8 (y)) (^ (x) 3)))) (increase (y) #t)";
    let verdict = replay(rates, "(= (x) 1) (= (y) 0)", "(always (<= (x) 4))", 19.0, &ValidateOptions::default());
    assert!(verdict.is_valid() && (verdict.values["(x)"] - 3.0).abs() < 1e-7, "{verdict}");
    assert!(verdict.to_string().contains("radau"), "{verdict}");
    let verdict = replay(rates, "(= (x) 1) (= (y) 0)", "(always (<= (x) 4))", 60.0, &ValidateOptions::default());
    assert!((failure_time(&verdict).unwrap() - 56.0).abs() < 1e-3, "{verdict}");
}

#[test]
fn a_peak_inside_a_stiff_step_is_seen() {
    // x follows 40 cos y so closely that each step is exact at its end, however long it is.
    let rates = "(increase (x) (* #t 1e8 (- (* 40 (cos (y))) (x)))) (increase (y) #t)";
    let verdict = |floor| {
        replay(rates, "(= (x) 40) (= (y) 0)", &format!("(always (>= (x) {floor}))"), 5.0, &ValidateOptions::default())
    };
    let time = failure_time(&verdict(-39.99)).unwrap();
    assert!((time - (-39.99001_f64 / 40.0).acos()).abs() < 1e-4, "{time}");
    assert!(verdict(-40.001).is_valid());
}
