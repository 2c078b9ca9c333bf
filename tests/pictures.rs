//! What figures show, read back from their SVG.

use hyplan::{Problem, View};

const FORBIDDEN: &str = "#F6D0C4";

/// Two drones that swap places along lanes 3 apart, and must keep 2 apart. `a` ends where `b` starts but for the lane.
fn drones(constraints: &str, plan: &str) -> hyplan::Simulation {
    let domain = format!(
        "(define (domain d) (:types drone) (:predicates (flying ?d - drone))
           (:functions (clock) (x ?d - drone) (y ?d - drone) (vx ?d - drone) (vy ?d - drone))
           (:action toggle :parameters (?d - drone)
             :effect (and (when (flying ?d) (not (flying ?d))) (when (not (flying ?d)) (flying ?d))))
           (:process tick :effect (increase (clock) #t))
           (:process fly :parameters (?d - drone) :precondition (flying ?d)
             :effect (and (increase (x ?d) (* #t (vx ?d))) (increase (y ?d) (* #t (vy ?d))))) {constraints})"
    );
    let problem = "(define (problem p) (:domain d) (:objects a b - drone)
        (:init (= (clock) 0) (= (x a) 0) (= (y a) 0) (= (vx a) 2) (= (vy a) 0.5)
               (= (x b) 20) (= (y b) 5) (= (vx b) -2) (= (vy b) 0.1))
        (:goal (and (>= (clock) 10) (>= (x a) 9) (>= (y a) 2))))";
    Problem::from_text(&domain, problem).unwrap().simulate(&plan.parse().unwrap(), &Default::default()).unwrap()
}

const APART: &str = "(:constraint apart :parameters (?d ?e - drone)
    :condition (or (= ?d ?e) (>= (+ (^ (- (x ?d) (x ?e)) 2) (^ (- (y ?d) (y ?e)) 2)) 4)))";
const SWAP: &str = "0: (toggle a)\n0: (toggle b)\n; end-time: 10";

fn attribute(element: &str, name: &str) -> f64 {
    element.split(&format!(" {name}=\"")).nth(1).unwrap().split('"').next().unwrap().parse().unwrap()
}

/// The rectangles of a colour, below the legend.
fn patches<'a>(svg: &'a str, colour: &'a str) -> impl Iterator<Item = &'a str> {
    svg.lines().filter(move |line| line.starts_with("<rect") && line.contains(colour) && attribute(line, "y") > 80.0)
}

fn geometry(simulation: &hyplan::Simulation) -> serde_json::Value {
    let page = simulation.html(&View::default()).unwrap();
    let data = page.split("application/json\">").nth(1).unwrap().split("</script>").next().unwrap();
    serde_json::from_str::<serde_json::Value>(data).unwrap()["geometry"].take()
}

#[test]
fn every_vehicle_is_in_the_plane_on_equal_scales() {
    let geometry = geometry(&drones("", SWAP));
    let paths = geometry["plane"]["paths"].as_array().unwrap();
    let travel = |axis: usize| {
        let path = paths[0].as_array().unwrap();
        (path[path.len() - 1][axis].as_f64().unwrap() - path[0][axis].as_f64().unwrap()).abs()
    };
    assert_eq!(paths.len(), 2);
    assert!((travel(0) / travel(1) - 4.0).abs() < 0.1, "{} by {}", travel(0), travel(1));
}

#[test]
fn another_vehicle_is_an_obstacle_only_where_it_is_at_the_time() {
    let simulation = drones(APART, SWAP);
    assert!(simulation.validation().is_valid());
    let svg = simulation.svg(&View::default()).unwrap();
    assert!(patches(&svg, FORBIDDEN).all(|patch| attribute(patch, "x") < 680.0));
    let plane = geometry(&simulation)["plane"].take();
    for (frame, other) in plane["frames"].as_array().unwrap().iter().zip(plane["paths"][1].as_array().unwrap()) {
        let left: f64 = frame.as_str().unwrap()[1..].split(' ').next().unwrap().parse().unwrap();
        assert!((left - other[0].as_f64().unwrap()).abs() < 45.0, "{left} for {other}");
    }
}

#[test]
fn a_time_plot_has_the_bands_of_its_constraints_and_its_goal_and_clocks_come_last() {
    let svg = drones("(:constraint roof :parameters (?d - drone) :condition (<= (y ?d) 6.5))", SWAP);
    let svg = svg.svg(&View::default()).unwrap();
    let in_time = |colour| patches(&svg, colour).filter(|patch| attribute(patch, "x") < 680.0).count();
    assert_eq!([in_time(FORBIDDEN), in_time("#B0E0C0")], [1, 1]);
    assert!(svg.find("(x ?d)").unwrap() < svg.find("(clock)").unwrap());
}

#[test]
fn hundreds_of_actions_are_ticks_and_no_lines() {
    let plan: String = (0..400).map(|at| format!("{}: (toggle a)\n", f64::from(at) / 20.0)).collect();
    let svg = drones("", &plan).svg(&View::default()).unwrap();
    let heights = svg.lines().filter(|line| line.starts_with("<polyline") && line.contains("#DE8400")).map(|line| {
        let numbers =
            line.split("points=\"").nth(1).unwrap().split([',', ' ', '"']).take(4).filter_map(|word| word.parse().ok());
        let numbers: Vec<f64> = numbers.collect();
        (numbers[3] - numbers[1]).abs() as i32
    });
    assert_eq!(heights.max(), Some(3));
}

#[test]
fn the_timeline_has_a_bar_for_each_of_many_durative_actions() {
    let domain = "(define (domain d) (:predicates (done ?j))
        (:durative-action work :parameters (?j) :duration (= ?duration 3) :effect (at end (done ?j))))";
    let jobs: String = (0..60).map(|at| format!(" j{at}")).collect();
    let problem = Problem::from_text(domain, &format!("(define (problem p) (:objects{jobs}) (:goal (and)))")).unwrap();
    let plan: String = (0..60).map(|at| format!("{at}: (work j{at}) [3]\n")).collect();
    let svg = problem.simulate(&plan.parse().unwrap(), &Default::default()).unwrap().svg(&View::default()).unwrap();
    let lanes: Vec<i64> = patches(&svg, "#96BCE6").map(|bar| attribute(bar, "y") as i64).collect();
    assert_eq!((lanes.len(), lanes.iter().collect::<std::collections::BTreeSet<_>>().len()), (60, 3));
}

fn figure(domain: &str, problem: &str, plan: &str) -> String {
    let problem =
        Problem::from_text(&format!("(define (domain d) {domain})"), &format!("(define (problem p) {problem})"))
            .unwrap();
    let simulation = problem.simulate(&plan.parse().unwrap(), &Default::default()).unwrap();
    assert!(simulation.validation().is_valid(), "{}", simulation.validation());
    simulation.svg(&View::default()).unwrap()
}

/// The element that is named so.
fn named<'a>(svg: &'a str, name: &str) -> &'a str {
    svg.lines()
        .find(|line| line.contains(&format!("data-name=\"{name}\"")))
        .unwrap_or_else(|| panic!("no {name} in {svg}"))
}

#[test]
fn a_gantt_chart_has_a_row_for_each_machine_and_a_colour_for_each_job() {
    let svg = figure(
        "(:types job machine) (:predicates (free ?m - machine) (next ?j - job ?m ?n - machine) (due ?j - job ?m - machine))
         (:durative-action work :parameters (?j - job ?m ?n - machine) :duration (= ?duration 2)
           :condition (and (at start (free ?m)) (at start (due ?j ?m)) (at start (next ?j ?m ?n)))
           :effect (and (at start (not (free ?m))) (at start (not (due ?j ?m))) (at end (free ?m)) (at end (due ?j ?n))))",
        "(:objects a b - job saw10 saw2 out - machine)
         (:init (free saw2) (free saw10) (due a saw10) (due b saw2) (next a saw10 saw2) (next a saw2 out) (next b saw2 saw10)
           (next b saw10 out)) (:goal (and (due a out) (due b out)))",
        "0: (work a saw10 saw2) [2]\n0: (work b saw2 saw10) [2]\n3: (work a saw2 out) [2]\n3: (work b saw10 out) [2]",
    );
    let [a1, b1, a2, b2] = ["a saw10 saw2", "b saw2 saw10", "a saw2 out", "b saw10 out"]
        .map(|step| named(&svg, &format!("(work {step})")));
    let (row, fill) = (|bar| attribute(bar, "y"), |bar: &str| bar.split("fill=").nth(1).unwrap()[..8].to_owned());
    assert!(row(a1) == row(b2) && row(b1) == row(a2) && row(b1) < row(a1));
    assert!(fill(a1) == fill(a2) && fill(b1) == fill(b2) && fill(a1) != fill(b1));
    assert!(svg.contains(">saw10</text>") && svg.contains(">a</text>"));
}

#[test]
fn like_fluents_share_a_panel_beside_the_cost_its_price_and_the_capacity() {
    let each = |text: &str| (0..12).map(|at| text.replace('#', &at.to_string())).collect::<String>();
    let svg = figure(
        "(:types bus) (:predicates (new ?b - bus)) (:functions (energy ?b - bus) (load) (price) (bill))
         (:durative-action charge :parameters (?b - bus) :duration (= ?duration 0.9)
           :condition (and (at start (new ?b)) (at start (<= (+ (load) 10) 30)))
           :effect (and (at start (not (new ?b))) (at start (increase (load) 10)) (at end (decrease (load) 10))
             (increase (energy ?b) #t) (increase (bill) (* #t (price)))))",
        &format!(
            "(:objects {} - bus) (:init {} (= (load) 0) (= (price) 1) (at 5 (= (price) 2)) (= (bill) 0))
             (:goal (forall (?b - bus) (>= (energy ?b) 0.8))) (:metric minimize (bill))",
            each(" b#"),
            each("(new b#) (= (energy b#) 0)")
        ),
        &each("#: (charge b#) [0.9]\n"),
    );
    let titles = ["(energy ?b), 12 curves", "(bill)", "(price)", "(load)", "limit 30", "b11"];
    assert!(titles.map(|title| svg.find(&format!(">{title}</text>")).expect(title)).is_sorted());
    assert!(!svg.contains("vehicle"), "no plane");
}

#[test]
fn a_capacity_behind_a_strict_comparison_is_drawn_at_the_level_that_its_users_reach() {
    for (initial, room, amount, limit) in [
        (0, "(< (load) 3)", 1, "3"),
        (3, "(> (load) 0)", -1, "0"),
        (0, "(< (load) 30000)", 10000, "30000"),
        (0, "(<= (+ (load) 10) 35)", 10, "35"),
    ] {
        let svg = figure(
            &format!(
                "(:predicates (new ?j) (done ?j)) (:functions (load))
                 (:durative-action run :parameters (?j) :duration (= ?duration 1)
                   :condition (and (at start (new ?j)) (at start {room}))
                   :effect (and (at start (not (new ?j))) (at end (done ?j))
                     (at start (increase (load) {amount})) (at end (decrease (load) {amount}))))"
            ),
            &format!("(:objects a b) (:init (new a) (new b) (= (load) {initial})) (:goal (and (done a) (done b)))"),
            "0: (run a) [1]\n0.5: (run b) [1]",
        );
        assert!(svg.contains(&format!(">limit {limit}</text>")), "{room}");
    }
}

#[test]
fn a_control_is_a_stepped_curve_and_a_line_has_fractions_of_pixels() {
    let svg = figure(
        "(:functions (x) (y)) (:durative-action push :control (?u - number) :duration (= ?duration 1)
           :condition (at start (<= (abs ?u) 5)) :effect (increase (x) (* #t ?u (x))))",
        "(:init (= (x) 1)) (:goal (and))",
        "0: (push 1) [1]\n1: (push -2) [1]",
    );
    let points = |name| {
        named(&svg, name)
            .split('"')
            .nth(1)
            .unwrap()
            .split([' ', ','])
            .map(|word| word.parse().unwrap())
            .collect::<Vec<f64>>()
    };
    let steps = points("(push)");
    assert!(steps.len() == 8 && steps[1] == steps[3] && steps[2] == steps[4] && steps[5] > steps[3], "{steps:?}");
    assert!(points("(x)").iter().filter(|value| value.fract() != 0.0).count() > 500);
}
