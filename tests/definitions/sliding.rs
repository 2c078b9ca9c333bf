//! Sliding motions against very small Euler steps, which chatter about each surface and so average to the motion.

use crate::{Finding, Random, check};
use hyplan::{Problem, ValidateOptions, Verdict};
use rand::RngExt;
use rand::seq::IndexedRandom;

const VARIABLES: usize = 3;
const END: f64 = 4.0;
/// Each run has its own number of steps, and starts this far off, to show up a motion that depends on such details.
const RUNS: [(u32, f64); 3] = [(20_011, 0.0), (27_011, 1e-3), (35_023, -1e-3)];
/// Runs agree, and the judge agrees with them, within these distances.
const SPREAD: f64 = 0.01;
const TOLERANCE: f64 = 0.05;
/// A replay that creeps towards a singular point is given up after this much work.
const WORK: u64 = 10_000_000;

type Values = [f64; VARIABLES];

/// `weights · x` is above `level`, or with `is_closed` at least that.
struct Surface {
    weights: Values,
    level: f64,
    is_closed: bool,
}

/// It runs on the given side of each of some surfaces. Its rates grow by `growth` of themselves in a unit of time.
struct Process {
    sides: Vec<(usize, bool)>,
    rates: Values,
    growth: f64,
}

struct System {
    start: Values,
    surfaces: Vec<Surface>,
    processes: Vec<Process>,
    /// An event puts the last variable back on this floor.
    floor: Option<f64>,
}

fn draw(random: &mut Random) -> System {
    let surface = |at: usize| {
        let mut weights = [0.0; VARIABLES];
        weights[(at + 1) % VARIABLES] = *[0.0, 0.0, 0.0, 0.5, -0.5].choose(random).unwrap();
        weights[at] = 1.0;
        Surface { weights, level: f64::from(random.random_range(0..3)) / 2.0, is_closed: random.random() }
    };
    let surfaces: Vec<Surface> = (0..VARIABLES).map(surface).collect();
    let rates =
        |random: &mut Random| [(); VARIABLES].map(|()| *[0.0, 0.0, 0.0, 1.0, -1.0, 0.5, 2.0].choose(random).unwrap());
    let growth = |random: &mut Random| *[0.0, 0.0, 0.0, 0.5, -0.125].choose(random).unwrap();
    let inflow = [(); VARIABLES].map(|()| f64::from(random.random_range(-1..4)) / 2.0);
    let mut processes = vec![Process { sides: Vec::new(), rates: inflow, growth: growth(random) }];
    for _ in 0..random.random_range(1..=4) {
        // Most processes push towards a surface that they are switched by, as a server does.
        let (first, is_above) = (random.random_range(0..VARIABLES), random.random_bool(0.8));
        let mut rates = rates(random);
        rates[first] = f64::from(random.random_range(1..5)) * if is_above { -1.0 } else { 1.0 };
        let second = ((first + random.random_range(1..VARIABLES)) % VARIABLES, random.random());
        let sides = [(first, is_above)].into_iter().chain(random.random_bool(0.4).then_some(second)).collect();
        processes.push(Process { sides, rates, growth: growth(random) });
    }
    let start = [(); VARIABLES].map(|()| f64::from(random.random_range(0..5)) / 2.0);
    System { start, surfaces, processes, floor: random.random_bool(0.2).then_some(-0.25) }
}

impl System {
    fn integrate(&self, steps: u32, offset: f64) -> Values {
        let (step, mut values) = (END / f64::from(steps), self.start.map(|value| value + offset));
        for index in 0..steps {
            let is_above: [bool; VARIABLES] = std::array::from_fn(|at| {
                let Surface { weights, level, is_closed } = self.surfaces[at];
                let sum: f64 = weights.iter().zip(values).map(|(weight, value)| weight * value).sum();
                sum > level || (is_closed && sum == level)
            });
            for process in self.processes.iter().filter(|one| one.sides.iter().all(|side| is_above[side.0] == side.1)) {
                let factor = step * (1.0 + process.growth * step * f64::from(index));
                values.iter_mut().zip(process.rates).for_each(|(value, rate)| *value += factor * rate);
            }
            values[VARIABLES - 1] = values[VARIABLES - 1].max(self.floor.unwrap_or(f64::MIN));
        }
        values
    }

    fn side(&self, (at, is_above): (usize, bool)) -> String {
        let Surface { weights: [a, b, c], level, is_closed } = self.surfaces[at];
        let relation = [["<=", "<"], [">", ">="]][usize::from(is_above)][usize::from(is_closed)];
        format!("({relation} (+ (* {a} (x0)) (* {b} (x1)) (* {c} (x2))) {level})")
    }

    fn text(&self, is_reversed: bool) -> [String; 2] {
        let process = |(index, process): (usize, &Process)| {
            let condition: String = process.sides.iter().map(|&side| self.side(side)).collect();
            let factor =
                if process.growth == 0.0 { "1".to_owned() } else { format!("(+ 1 (* {} (t)))", process.growth) };
            let moved = (0..VARIABLES).filter(|&at| process.rates[at] != 0.0);
            let effects: String =
                moved.map(|at| format!("(increase (x{at}) (* #t {} {factor}))", process.rates[at])).collect();
            format!("(:process f{index} :precondition (and {condition}) :effect (and {effects}))\n")
        };
        let mut operators: Vec<String> = self.processes.iter().enumerate().map(process).collect();
        if is_reversed {
            operators.reverse();
        }
        let clamp = |floor| format!("(:event clamp :precondition (< (x2) {floor}) :effect (assign (x2) {floor}))");
        operators.extend(self.floor.map(clamp));
        let [a, b, c] = self.start;
        [
            format!(
                "(define (domain d) (:functions (x0) (x1) (x2) (t)) (:process clock :effect (increase (t) #t))\n{})",
                operators.concat()
            ),
            format!("(define (problem p) (:init (= (x0) {a}) (= (x1) {b}) (= (x2) {c}) (= (t) 0)) (:goal (and)))"),
        ]
    }

    /// The judge's values at the end, unless its verdict is "unknown".
    fn judged(&self, is_reversed: bool) -> Option<Values> {
        let [domain, problem] = self.text(is_reversed);
        let plan = format!("; end-time: {END}").parse().unwrap();
        let mut options = ValidateOptions::default();
        options.work_limit = Some(WORK);
        let validation = Problem::from_text(&domain, &problem).unwrap().validate(&plan, &options).unwrap();
        let value = |at: usize| validation.values.get(&format!("(x{at})")).copied().unwrap_or(self.start[at]);
        (validation.verdict != Verdict::Unknown).then(|| std::array::from_fn(value))
    }
}

fn distance(a: Values, b: Values) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max)
}

#[test]
fn a_slide_is_the_limit_of_small_steps_in_any_order_of_the_processes() {
    check(1000, 0.85, |random| {
        let system = draw(random);
        let judged = [false, true].map(|is_reversed| system.judged(is_reversed));
        let runs = RUNS.map(|(steps, offset)| system.integrate(steps, offset));
        let story = || format!("{}\njudged: {judged:?}\nsmall steps: {runs:?}", system.text(false).join("\n"));
        match judged {
            [None, None] => Finding::Undecided,
            [Some(first), Some(second)] if distance(first, second) < 1e-5 => {
                if runs.iter().any(|&run| distance(run, runs[0]) > SPREAD) {
                    Finding::Undecided
                } else if distance(first, runs[0]) > TOLERANCE {
                    Finding::Disagrees(story())
                } else {
                    Finding::Agrees
                }
            }
            _ => Finding::Disagrees(story()),
        }
    });
}
