//! What the language means, and what the readers make of faulty files.

mod common;

use common::{Folder, bundled};

fn features() -> Folder {
    let folder = Folder::empty();
    for name in ["domain", "problem"] {
        folder.write(
            &format!("{name}.pddl"),
            std::fs::read(bundled(&format!("tests/fixtures/features-{name}.pddl"))).unwrap(),
        );
    }
    folder
}

fn edited(file: &str, from: &str, to: &str) -> Folder {
    let folder = features();
    assert!(folder.read(file).contains(from), "{from}");
    folder.write(file, folder.read(file).replacen(from, to, 1));
    folder
}

#[track_caller]
fn is_planned(folder: &Folder) -> hyplan::Plan {
    let plan = |flags: &str| {
        let run = folder.plan(flags).exits(0);
        folder.validate(&run.stdout, "").exits(0);
        run.plan()
    };
    ["crpg-smt", "crpg-lp", "aibr", "blind"]
        .into_iter()
        .for_each(|name| drop(plan(&format!("--search gbfs --heuristic {name}"))));
    plan("")
}

#[test]
fn a_model_with_most_features_is_planned_with_every_heuristic() {
    assert!(is_planned(&features()).end_time >= 6.5);
    assert_eq!(features().check().exits(0).says("dynamics: non-linear").stderr, "");
}

#[test]
fn stored_plans_of_each_form_open() {
    let read = |name: &str| std::fs::read_to_string(bundled(&format!("tests/fixtures/{name}.plan"))).unwrap();
    features().validate(&read("features"), "").exits(0).says("ends at 6.5, cost 10.5");
    features().validate(&read("foreign").to_uppercase().replace('\n', "\r\n"), "").exits(0).says("ends at 7, cost 11");
    features().validate("1,5: (stack c1)", "").exits(31).says("given.plan:1:");
    features().validate("0: (stak c1)", "").exits(1).says("did you mean `stack`");
}

#[test]
fn durative_actions_keep_their_bounds_and_invariants() {
    let folder = Folder::task(
        "(:predicates (done) (calm)) (:functions (x) (paid))
         (:durative-action drain :duration (<= ?duration 5) :condition (and (over all (> (x) 0)) (over all (calm)))
           :effect (and (decrease (x) #t) (at start (increase (paid) ?duration)) (at end (done))))
         (:action stir :effect (not (calm)))",
        "(:init (= (x) 4) (= (paid) 0) (calm)) (:goal (and (done) (>= (paid) 2)))",
    );
    is_planned(&folder);
    for (plan, code) in
        [("0: (drain) [4]", 0), ("0: (drain) [4.1]", 1), ("0: (drain) [1]\n0.5: (drain) [1]", 0), ("0: (drain)", 1)]
    {
        folder.validate(plan, "").exits(code);
    }
    folder.validate("0: (drain) [6]", "").exits(1).says("the start of (drain)");
    folder.validate("0: (drain) [3]\n1: (stir)", "").exits(1).says("(calm) is false");
    folder.validate("0: (drain) [3]\n3: (stir)", "").exits(0);
}

#[test]
fn nested_terms_and_bounds_restrict_plans() {
    let domain = "(:types room small - object) (:functions (next ?r - room) (here) - room) (:action go :effect (assign (here) (next (here))))";
    let problem =
        |goal| format!("(:objects a b c d - room) (:init (= (here) a) (= (next a) b) (= (next b) c)) (:goal {goal})");
    assert_eq!(is_planned(&Folder::task(domain, &problem("(= (here) c)"))).steps.len(), 2);
    Folder::task(domain, &problem("(= (here) d)")).plan("").exits(11).says("(= (here) d) cannot be reached");
    Folder::task(domain, &problem("(and (= (here) b) (= (next (here)) b))")).plan("--heuristic crpg-smt").exits(11);
    let counter = "(:types level - int) (:functions (n) - level) (:action up :effect (increase (n) 1))";
    Folder::task(counter, "(:init (= (n) 0)) (:goal (> (n) 3)) (:bounds (level - int[0..3]))").plan("").exits(11);
}

#[test]
fn operators_have_their_usual_values() {
    let goal = "(and (= (min (x) 2 3) 0.5) (= (max (x) 2) 2) (= (sin (asin (x))) 0.5) (= (cos (acos (x))) 0.5) (= (tan (atan (x))) 0.5)
        (= (atan2 (x) -0.5) 2.35619449) (= (log (exp (x))) 0.5) (= (^ (sqrt (x)) 4) 0.25) (= (abs (- (x))) 5E-1) (= (- 3 (x) 1) 1.5))";
    is_planned(&Folder::task(
        "(:functions (x)) (:action a :effect (scale-down (x) 2))",
        &format!("(:init (= (x) 1)) (:goal {goal})"),
    ));
}

#[test]
fn undefined_values_give_no_plan_and_no_panic() {
    for value in ["(/ 1 (x))", "(log (x))", "(sqrt (- (x) 1))", "(* 1e300 (+ (x) 1e300))", "(unset)"] {
        let domain = format!(
            "(:predicates (done)) (:functions (x) (y) (unset)) (:action a :effect (and (done) (assign (y) {value}) (assign (x) 0)))"
        );
        let folder = Folder::task(&domain, "(:init (= (x) 0)) (:goal (done))");
        assert!([11, 12].contains(&folder.plan("").code), "{value}");
        folder.validate("(a)", "").exits(1).says("leaves (y) undefined");
        Folder::task(&domain, &format!("(:init (= (x) 0)) (:goal (not (< {value} 0)))")).plan("").exits(0);
    }
}

#[test]
fn files_as_people_save_them_give_the_same_plan() {
    let (folder, utf16) = (edited("problem.pddl", "k1 - crane", "k1 grúa - crane"), |text: &str| {
        text.encode_utf16().flat_map(u16::to_le_bytes).collect()
    });
    folder.write("problem.pddl", folder.read("problem.pddl").replace("(:init", "(:init (= (charge grúa) 0)"));
    let (clean, text) = (folder.plan("").exits(0).stdout, folder.read("problem.pddl"));
    let forms: [Vec<u8>; 7] = [
        text.to_uppercase().into(),
        format!("\u{feff}{}", text.replace('\n', "\r\n")).into(),
        format!("; a comment\r{}", text.replace('\n', "\r")).into(),
        text.replace(" - ", " \u{2013} ").replace(' ', "\u{a0}").into(),
        utf16(&format!("\u{feff}{text}")),
        text.chars().map(|c| c as u8).collect(),
        format!(
            "{})",
            text.replace("- bay", "-bay")
                .replace("(:domain depot)", "(:domain other)")
                .replace("(= (heat) 0)", "(= heat 0) (link)")
        )
        .into(),
    ];
    for form in forms {
        folder.write("problem.pddl", form);
        assert_eq!(folder.plan("").exits(0).stdout, clean);
    }
}

#[test]
fn faults_are_located_and_all_reported() {
    for (from, to, code, message) in [
        ("(ready ?m))))", "(raedy ?m))))", 31, "did you mean `ready`"),
        (":precondition (and (open)", ":precondtion (and (open)", 31, "did you mean `:precondition`"),
        ("(site ?c) ?to))\n", "(site ?c) ?to)\n", 31, "never closed"),
        ("(* 2 #t)", "(* #t #t)", 31, "`#t` times a rate"),
        ("(sqrt 16)", "(floor 16)", 34, "`floor` is not supported"),
        ("(sqrt 16)", "(@limit 16)", 34, "semantic attachment"),
        ("(:event warmed", "(:method warmed", 34, "`:method` is not supported"),
    ] {
        edited("domain.pddl", from, to).check().exits(code).says(message).says("domain.pddl:");
    }
    edited("problem.pddl", "(always", "(oneof").plan("").exits(34).says("problem.pddl:8:18");
    edited("problem.pddl", "(stacked 2) (= (site c1) far)", "(stacked) (= (site c2) far)")
        .check()
        .exits(31)
        .says("takes 1")
        .says("`c2`");
    features().run(["problem.pddl", "domain.pddl"]).exits(31).says("swapped");
}

#[test]
fn likely_mistakes_are_warned_of() {
    let domain =
        "(:predicates (p) (q)) (:functions (x) (unset)) (:action stuck :precondition (> (x) (unset)) :effect (p))
        (:action start :effect (q)) (:event echo :precondition (q) :effect (assign (x) 1))";
    let run = Folder::task(domain, "(:init (= (x) 0)) (:goal (q))").check().exits(0);
    run.says("`unset` is read but never set").says("`stuck` can never apply").says("(echo) leaves itself enabled");
    Folder::task(
        "(:functions (x)) (:constraint low :condition (< (x) 0)) (:action a :effect (assign (x) 1))",
        "(:init (= (x) 0)) (:goal (and))",
    )
    .plan("")
    .exits(11)
    .says("initial state, the constraint (low)");
}

#[test]
fn limits_are_refusals_and_not_overflows() {
    let nested = |depth: usize| {
        let term = format!("{}(x){}", "(abs ".repeat(depth), ")".repeat(depth));
        Folder::task(
            "(:functions (x)) (:process p :effect (increase (x) #t))",
            &format!("(:init (= (x) 0)) (:goal (> {term} 1))"),
        )
    };
    nested(990).plan("").exits(0);
    nested(100_000).plan("").exits(31).says("limit of 1000");
    let objects: String = (0..100).map(|index| format!(" o{index}")).collect();
    let domain =
        "(:predicates (p ?a ?b ?c ?d ?e)) (:action huge :parameters (?a ?b ?c ?d ?e) :effect (p ?a ?b ?c ?d ?e))";
    Folder::task(domain, &format!("(:objects{objects}) (:goal (and))")).plan("").exits(22).says("domain.pddl:2:");
}

#[test]
fn a_sparse_table_of_numbers_is_joined_and_not_enumerated() {
    // All triples of 500 links would be far past the limit on bindings.
    let links: String = (0..500).map(|at| format!(" l{at}")).collect();
    let turns: String = (0..498).map(|at| format!("(= (turn l{at} l{} l{}) {})", at + 1, at + 2, at % 2)).collect();
    let folder = Folder::task(
        "(:types link) (:functions (turn ?a ?b ?c - link) (x))
         (:process flow :parameters (?a ?b ?c - link) :precondition (> (* 2 (turn ?a ?b ?c)) 0) :effect (increase (x) #t))",
        &format!("(:objects {links} - link) (:init (= (x) 0) {turns}) (:goal (>= (x) 498))"),
    );
    folder.check().exits(0).says("249 processes");
    folder.costs("", 2.0, 1e-6);
}

#[test]
fn an_end_effect_can_depend_on_what_has_held_over_all() {
    let folder = Folder::task(
        "(:predicates (calm) (dry))
         (:durative-action air :duration (= ?duration 4) :condition (and) :effect (when (over all (calm)) (at end (dry))))",
        "(:init (calm) (at 3 (not (calm))) (at 5 (calm))) (:goal (dry))",
    );
    folder.validate("2: (air) [4]", "").exits(1);
    folder.validate("5: (air) [4]", "").exits(0);
    folder.costs("", 9.0, 0.01);
}
