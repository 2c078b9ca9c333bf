//! Shops and projects.

use crate::{Folder, each, numbers, permutations, solves, structure};

const DURATIVE: &str = "(:predicates (free ?m) (at ?j ?s) (next ?s ?n) (uses ?s ?m)) (:functions (takes ?j ?s))
    (:durative-action work :parameters (?j ?s ?n ?m) :duration (= ?duration (takes ?j ?s))
      :condition (at start (and (at ?j ?s) (next ?s ?n) (uses ?s ?m) (free ?m)))
      :effect (and (at start (not (free ?m))) (at start (not (at ?j ?s))) (at end (free ?m)) (at end (at ?j ?n))))";

const BY_EVENT: &str =
    "(:predicates (busy ?m) (on ?j ?s ?m) (at ?j ?s) (next ?s ?n) (uses ?s ?m)) (:functions (takes ?j ?s) (left ?m))
    (:action begin :parameters (?j ?s ?m) :precondition (and (at ?j ?s) (uses ?s ?m) (not (busy ?m)))
      :effect (and (busy ?m) (on ?j ?s ?m) (not (at ?j ?s)) (assign (left ?m) (takes ?j ?s))))
    (:process run :parameters (?m) :precondition (busy ?m) :effect (decrease (left ?m) #t))
    (:event finish :parameters (?j ?s ?n ?m) :precondition (and (on ?j ?s ?m) (next ?s ?n) (<= (left ?m) 0))
      :effect (and (not (on ?j ?s ?m)) (not (busy ?m)) (at ?j ?n)))";

const BY_STOP: &str = "(:predicates (free ?m) (on ?j ?s ?m) (at ?j ?s) (next ?s ?n) (uses ?s ?m)) (:functions (takes ?j ?s) (share ?m))
    (:action begin :parameters (?j ?s ?m) :precondition (and (at ?j ?s) (uses ?s ?m) (free ?m))
      :effect (and (not (free ?m)) (on ?j ?s ?m) (not (at ?j ?s)) (assign (share ?m) 0)))
    (:process run :parameters (?j ?s ?m) :precondition (on ?j ?s ?m) :effect (increase (share ?m) (* #t (/ 1 (takes ?j ?s)))))
    (:action stop :parameters (?j ?s ?n ?m) :precondition (and (on ?j ?s ?m) (next ?s ?n) (>= (share ?m) 1))
      :effect (and (not (on ?j ?s ?m)) (free ?m) (at ?j ?n)))";

const HELD: &str = "(:predicates (free ?m) (in ?j ?s ?m) (cut ?j ?s ?m) (at ?j ?s) (next ?s ?n) (uses ?s ?m)) (:functions (takes ?j ?s))
    (:action mount :parameters (?j ?s ?m) :precondition (and (at ?j ?s) (uses ?s ?m) (free ?m))
      :effect (and (not (free ?m)) (in ?j ?s ?m) (not (at ?j ?s))))
    (:durative-action work :parameters (?j ?s ?m) :duration (= ?duration (takes ?j ?s)) :condition (at start (in ?j ?s ?m))
      :effect (and (at start (not (in ?j ?s ?m))) (at end (cut ?j ?s ?m))))
    (:action unmount :parameters (?j ?s ?n ?m) :precondition (and (cut ?j ?s ?m) (next ?s ?n))
      :effect (and (not (cut ?j ?s ?m)) (free ?m) (at ?j ?n)))";

const COUNTED: &str = "(:predicates (free ?m) (at ?j ?s) (next ?s ?n) (uses ?s ?m)) (:functions (takes ?j ?s) (stage ?j) (rank ?s))
    (:durative-action work :parameters (?j ?s ?n ?m) :duration (= ?duration (takes ?j ?s))
      :condition (at start (and (= (stage ?j) (rank ?s)) (next ?s ?n) (uses ?s ?m) (free ?m)))
      :effect (and (at start (not (free ?m))) (at end (free ?m)) (at end (at ?j ?n)) (at end (increase (stage ?j) 1))))";

/// Each job goes through the machines in their order.
fn flow_shop(domain: &str, times: &[Vec<f64>]) -> Folder {
    let (jobs, stages) = (times.len(), times[0].len());
    let if_used = |name: &str, text: String| if domain.contains(name) { text } else { String::new() };
    let stage = |s| {
        format!(
            "(next s{s} s{}) (uses s{s} m{s}) {} {}",
            s + 1,
            if_used("(free", format!("(free m{s})")),
            if_used("(rank", format!("(= (rank s{s}) {s})"))
        )
    };
    let job = |j: usize| {
        format!(
            "(at j{j} s0) {} {}",
            if_used("(stage", format!("(= (stage j{j}) 0)")),
            each(0..stages, |s| format!("(= (takes j{j} s{s}) {})", times[j][s]))
        )
    };
    let objects = [each(0..jobs, |j| format!("j{j}")), each(0..=stages, |s| format!("s{s} m{s}"))].join(" ");
    let (init, goal) =
        ([each(0..stages, stage), each(0..jobs, job)].join(" "), each(0..jobs, |j| format!("(at j{j} s{stages})")));
    Folder::task(
        domain,
        &format!("(:objects {objects}) (:init {init}) (:goal (and {goal})) (:metric minimize (total-time))"),
    )
}

/// On up to three machines, some best schedule has one order on all.
fn least_makespan(times: &[Vec<f64>]) -> f64 {
    let makespan = |order: Vec<usize>| {
        let mut ends = vec![0.0_f64; times[0].len() + 1];
        order
            .iter()
            .for_each(|&job| (1..ends.len()).for_each(|at| ends[at] = ends[at].max(ends[at - 1]) + times[job][at - 1]));
        ends[ends.len() - 1]
    };
    permutations(times.len()).into_iter().map(makespan).fold(f64::INFINITY, f64::min)
}

fn times(seed: u64, jobs: usize, unit: f64) -> Vec<Vec<f64>> {
    let mut number = numbers(seed);
    (0..jobs).map(|_| (0..3).map(|_| unit * number(1, 30) as f64).collect()).collect()
}

#[test]
fn a_shop_has_one_structure_and_one_optimum_in_five_idioms() {
    let times = times(1, 7, 1.0);
    for domain in [DURATIVE, BY_EVENT, BY_STOP, HELD, COUNTED] {
        let folder = flow_shop(domain, &times);
        assert_eq!(structure(&folder), ["jobs: 21 jobs", "shared: 3 unit resources", "cost: the makespan"], "{domain}");
        solves(&folder, least_makespan(&times), 0.3);
    }
}

#[test]
fn check_names_the_resources_and_counts_none_of_its_own_constraints() {
    flow_shop(DURATIVE, &times(1, 4, 1.0))
        .check()
        .says("3 unit resources `(free ?m)`")
        .says("0 events, 0 constraints\nstate");
}

#[test]
fn random_shops_get_their_optimum_at_any_magnitude() {
    for (seed, unit) in (0..12).zip([1.0, 0.1, 1e7, 1.0 / 3.0].into_iter().cycle()) {
        let times = times(seed, 5, unit);
        let folder = flow_shop([DURATIVE, BY_EVENT, BY_STOP][seed as usize % 3], &times);
        solves(&folder, least_makespan(&times), 0.08 + 2e-3 * unit * 100.0);
    }
}

#[test]
fn threads_share_one_schedule_and_one_thread_repeats_itself() {
    let times = times(3, 7, 1.0);
    let folder = flow_shop(DURATIVE, &times);
    folder.costs("--threads 2", least_makespan(&times), 3e-3);
    assert_eq!(folder.plan("--seed 5").stdout, folder.plan("--seed 5").stdout);
}

#[test]
fn the_load_of_a_machine_bounds_the_makespan_and_ends_an_anytime_run() {
    let folder = flow_shop(BY_STOP, &vec![vec![1.0, 10.0, 2.0]; 6]);
    folder.costs("--anytime --stats stats.json", 63.0, 1e-9).says("at most 0.01% above the optimum");
    assert!((folder.json("stats.json")["lower_bound"].as_f64().unwrap() - 63.0).abs() < 1e-6);
    folder.plan("--without schedule --stats stats.json").exits(0);
    assert_eq!(folder.json("stats.json")["schedule_changes"], 0);
}

#[test]
fn users_of_a_capacity_overlap_in_three_idioms() {
    // The pieces tile a strip 4 wide and 9 long.
    let pieces = [(3, 4), (1, 2), (1, 5), (2, 3), (1, 2), (1, 3), (2, 2), (2, 1)];
    let idioms = [
        ("(at start (>= (level) (width ?a)))", "decrease", "increase", "", 4),
        ("(over all (<= (level) 4))", "increase", "decrease", "", 0),
        ("", "increase", "decrease", "(:constraint size :condition (<= (level) 4))", 0),
    ];
    for (condition, take, give, constraint, level) in idioms {
        let folder = Folder::task(
            &format!(
                "(:predicates (begun ?a) (done ?a)) (:functions (level) (width ?a) (length ?a)) {constraint}
                 (:durative-action do :parameters (?a) :duration (= ?duration (length ?a)) :condition (and (at start (not (begun ?a))) {condition})
                   :effect (and (at start (begun ?a)) (at end (done ?a)) (at start ({take} (level) (width ?a))) (at end ({give} (level) (width ?a)))))"
            ),
            &format!(
                "(:objects {}) (:init (= (level) {level}) {}) (:goal (forall (?a) (done ?a))) (:metric minimize (total-time))",
                each(0..8, |at| format!("a{at}")),
                each(0..8, |at: usize| format!("(= (width a{at}) {}) (= (length a{at}) {})", pieces[at].0, pieces[at].1))
            ),
        );
        assert_eq!(structure(&folder), ["jobs: 8 jobs", "shared: 1 capacity", "cost: the makespan"]);
        let run = solves(&folder, 9.0, 0.1);
        folder.validate(&run.stdout, if constraint.is_empty() { "--epsilon 0.01" } else { "" }).exits(0);
    }
}

#[test]
fn an_assembly_has_one_structure_and_one_optimum_however_its_precedences_are_written() {
    // Each job has a machine and a length. The longest path, through 0, 2, 4 and 6, can be kept free of waiting.
    let jobs = [(0, 3), (0, 2), (1, 6), (1, 1), (0, 4), (0, 4), (1, 2)];
    let arcs = [(0, 2), (0, 3), (1, 3), (1, 5), (2, 4), (3, 6), (4, 6), (5, 6)];
    let for_successors = |effect: &str| format!("(forall (?b - job) (when (before ?a ?b) {effect}))");
    let for_predecessors = |part: &str| format!("(forall (?b - job) (imply (before ?b ?a) {part}))");
    let idioms = [
        (for_predecessors("(done ?b)"), String::new(), String::new()),
        ("(<= (missing ?a) 0)".to_owned(), String::new(), for_successors("(decrease (missing ?b) 1)")),
        ("(= (arrived ?a) (inputs ?a))".to_owned(), String::new(), for_successors("(increase (arrived ?b) 1)")),
        (
            for_predecessors("(part ?b ?a)"),
            "(forall (?b - job) (not (part ?b ?a)))".to_owned(),
            for_successors("(part ?a ?b)"),
        ),
    ];
    let job = |at: usize| {
        let ((machine, length), inputs) = (jobs[at], arcs.iter().filter(|arc| arc.1 == at).count());
        format!(
            "(on j{at} m{machine}) (= (length j{at}) {length}) (= (missing j{at}) {inputs}) (= (inputs j{at}) {inputs}) (= (arrived j{at}) 0)"
        )
    };
    for (condition, take, give) in idioms {
        let folder = Folder::task(
            &format!(
                "(:types job machine) (:predicates (begun ?a) (done ?a) (busy ?m) (on ?a ?m) (before ?a ?b) (part ?a ?b))
                 (:functions (length ?a) (missing ?a) (arrived ?a) (inputs ?a))
                 (:durative-action do :parameters (?a - job ?m - machine) :duration (= ?duration (length ?a))
                   :condition (at start (and (on ?a ?m) (not (begun ?a)) (not (busy ?m)) {condition}))
                   :effect (and (at start (and (begun ?a) (busy ?m) {take})) (at end (and (done ?a) (not (busy ?m)) {give}))))"
            ),
            &format!(
                "(:objects {} - job m0 m1 - machine) (:init {} {}) (:goal (done j6)) (:metric minimize (total-time))",
                each(0..7, |at| format!("j{at}")),
                each(0..7, job),
                each(arcs, |(a, b)| format!("(before j{a} j{b})"))
            ),
        );
        assert_eq!(
            structure(&folder),
            ["jobs: 7 jobs", "shared: 2 unit resources", "cost: the makespan"],
            "{condition}"
        );
        solves(&folder, 15.0, 0.1);
    }
}

#[test]
fn a_count_that_some_of_the_jobs_can_reach_does_not_ask_for_them_all() {
    for (needed, optimum) in [(2, 3.0), (3, 7.0)] {
        let folder = Folder::task(
            "(:predicates (free) (begun ?a)) (:functions (length ?a) (count))
             (:durative-action do :parameters (?a) :duration (= ?duration (length ?a))
               :condition (at start (and (free) (not (begun ?a))))
               :effect (and (at start (and (begun ?a) (not (free)))) (at end (and (free) (increase (count) 1)))))",
            &format!(
                "(:objects a b c) (:init (free) (= (count) 0) (= (length a) 4) (= (length b) 1) (= (length c) 2))
                 (:goal (>= (count) {needed})) (:metric minimize (total-time))"
            ),
        );
        solves(&folder, optimum, 0.05);
    }
}

#[test]
fn chains_that_end_in_one_fact_are_apart() {
    let domain = "(:predicates (free ?m) (ready ?t) (done ?t) (on ?t ?m) (next ?t ?u))
        (:durative-action work :parameters (?t ?u ?m) :duration (= ?duration 2)
          :condition (at start (and (ready ?t) (next ?t ?u) (on ?t ?m) (free ?m)))
          :effect (and (at start (and (not (free ?m)) (not (ready ?t)))) (at end (and (free ?m) (done ?t) (ready ?u)))))";
    let chain = |j| format!("(ready a{j}) (next a{j} b{j}) (next b{j} out) (on a{j} saw) (on b{j} drill)");
    let problem = format!(
        "(:objects a0 b0 a1 b1 out saw drill) (:init (free saw) (free drill) {})
         (:goal (and (done b0) (done b1))) (:metric minimize (total-time))",
        each(0..2, chain)
    );
    let folder = Folder::task(domain, &problem);
    assert_eq!(structure(&folder), ["jobs: 4 jobs", "shared: 2 unit resources", "cost: the makespan"]);
    solves(&folder, 6.0, 0.05);
}

#[test]
fn a_clock_may_run_under_a_bound_on_itself_and_a_machine_be_busy_by_a_number() {
    let times = times(7, 5, 1.0);
    for guard in ["(>= (now) 0)", "(<= (now) 900)", "(and (> (now) -1) (< (now) 900))"] {
        let domain = format!(
            "(:predicates (at ?j ?s) (next ?s ?n) (uses ?s ?m)) (:functions (takes ?j ?s) (busy ?m) (now))
             (:process tick :precondition {guard} :effect (increase (now) #t))
             (:durative-action work :parameters (?j ?s ?n ?m) :duration (= ?duration (takes ?j ?s))
               :condition (at start (and (>= (now) 10) (at ?j ?s) (next ?s ?n) (uses ?s ?m) (= (busy ?m) 0)))
               :effect (and (at start (and (assign (busy ?m) 1) (not (at ?j ?s)))) (at end (and (assign (busy ?m) 0) (at ?j ?n)))))"
        );
        let folder = flow_shop(&domain, &times);
        let init = format!("(:init (= (now) 0) {}", each(0..3, |at| format!("(= (busy m{at}) 0)")));
        folder.write("problem.pddl", folder.read("problem.pddl").replace("(:init", &init));
        assert_eq!(structure(&folder)[1..], ["shared: 3 unit resources", "cost: the makespan"], "{guard}");
        solves(&folder, 10.0 + least_makespan(&times), 0.3);
    }
}

#[test]
fn what_is_not_recognised_is_left_to_search_in_the_same_plan() {
    let domain =
        format!("{DURATIVE} (:action double :effect (scale-up (x) 2)) (:action add :effect (increase (y) (x)))");
    let times = times(2, 6, 1.0);
    let folder = flow_shop(&domain.replace("(:functions", "(:functions (x) (y)"), &times);
    let problem = folder.read("problem.pddl").replace("(:init", "(:init (= (x) 1) (= (y) 0)");
    folder.write("problem.pddl", problem.replace("(:goal (and", "(:goal (and (= (* (x) (y)) 4)"));
    folder.check().says("left out: goals such as");
    folder.costs("", least_makespan(&times), 3e-3);
}

#[test]
fn work_that_is_only_a_number_is_scheduled_too() {
    let domain = "(:predicates (free ?m) (on ?j ?s) (at ?j ?s) (next ?s ?n) (uses ?s ?m)) (:functions (takes ?j ?s) (done ?j ?s))
        (:action begin :parameters (?j ?s ?m)
          :precondition (and (uses ?s ?m) (free ?m) (>= (takes ?j ?s) 0) (forall (?p) (imply (next ?p ?s) (>= (done ?j ?p) (takes ?j ?p)))))
          :effect (and (not (free ?m)) (on ?j ?s)))
        (:action stop :parameters (?j ?s ?m) :precondition (and (uses ?s ?m) (on ?j ?s)) :effect (and (free ?m) (not (on ?j ?s))))
        (:process run :parameters (?j ?s) :precondition (on ?j ?s) :effect (increase (done ?j ?s) #t))";
    let (times, goal) =
        (times(4, 6, 1.0), each(0..18, |at| format!("(>= (done j{0} s{1}) (takes j{0} s{1}))", at / 3, at % 3)));
    let folder = flow_shop(domain, &times);
    let problem = folder.read("problem.pddl");
    folder.write(
        "problem.pddl",
        format!(
            "{} (:goal (and {goal})) (:metric minimize (total-time)))",
            &problem[..problem.find("(:goal").unwrap()]
        ),
    );
    assert_eq!(structure(&folder)[..2], ["jobs: 18 jobs", "shared: 3 unit resources"]);
    assert!(folder.plan("").exits(0).plan().cost.unwrap() <= least_makespan(&times) + 1e-6);
}

#[test]
fn a_counter_of_one_is_a_unit_resource_and_all_that_a_condition_names_is_kept_apart() {
    let domain = "(:predicates (at ?j ?s) (next ?s ?n) (uses ?s ?m)) (:functions (takes ?j ?s) (users ?m))
        (:durative-action work :parameters (?j ?s ?n ?m) :duration (>= ?duration (takes ?j ?s))
          :condition (at start (and (next ?s ?n) (uses ?s ?m) (< (users ?m) 1) (forall (?k ?t) (imply (and (= ?k ?j) (= ?t ?s)) (at ?k ?t)))))
          :effect (and (at start (increase (users ?m) 1)) (at start (not (at ?j ?s))) (at end (decrease (users ?m) 1)) (at end (at ?j ?n))))";
    let times = times(5, 6, 1.0);
    let folder = flow_shop(domain, &times);
    assert_eq!(structure(&folder), ["jobs: 18 jobs", "shared: 3 unit resources", "cost: the makespan"]);
    folder.validate(&solves(&folder, least_makespan(&times), 0.3).stdout, "--epsilon 0.01").exits(0);
}

#[test]
fn there_is_no_bound_where_another_action_can_hurry_a_job() {
    let boost = "(:action boost :parameters (?m) :precondition (busy ?m) :effect (decrease (left ?m) 100))";
    let folder = flow_shop(&format!("{BY_EVENT} {boost}"), &times(6, 3, 1.0));
    folder.plan("--stats stats.json").exits(0);
    assert!(folder.json("stats.json")["lower_bound"].as_f64().is_none_or(|bound| bound <= 0.0));
}
