//! `--search milp` and `--search smt`. Improvement is off, so that each cost is the solver's own.

mod common;

use common::Folder;

const SEARCHES: [&str; 2] = ["--search milp --without improvement", "--search smt --without improvement"];

#[track_caller]
fn both_find(folder: &Folder, optimum: f64) {
    for flags in SEARCHES {
        folder.costs(flags, optimum, 1e-3).says("the plan is optimal for");
    }
}

#[test]
fn timed_literals_set_a_price() {
    both_find(&Folder::bundled("water-tower", "day"), 4.2);
}

#[test]
fn an_action_repeats_within_one_happening() {
    let folder = Folder::task(
        "(:functions (n)) (:action add :precondition (<= (n) 45) :effect (increase (n) 1))",
        "(:init (= (n) 0)) (:goal (>= (n) 40)) (:metric minimize (n))",
    );
    for flags in SEARCHES {
        folder.costs(flags, 40.0, 0.0).says("optimal for 3 happenings");
    }
}

#[test]
fn an_event_fires_when_it_must() {
    // The pump trips at 6, and has to be reset for 2 before it can go on.
    let folder = Folder::task(
        "(:predicates (on) (tripped)) (:functions (x) (run))
         (:action start :precondition (and (not (on)) (not (tripped)) (= (run) 0)) :effect (on))
         (:process pump :precondition (on) :effect (and (increase (x) #t) (increase (run) #t)))
         (:event trip :precondition (and (on) (>= (run) 6)) :effect (and (not (on)) (tripped)))
         (:durative-action reset :duration (= ?duration 2) :condition (at start (tripped))
           :effect (at end (and (not (tripped)) (assign (run) 0))))",
        "(:init (= (x) 0) (= (run) 0)) (:goal (>= (x) 9)) (:metric minimize (total-time))",
    );
    for flags in SEARCHES {
        folder.costs(&format!("{flags} --epsilon 0.001"), 11.0, 1e-3);
    }
}

#[test]
fn a_disjunctive_constraint_is_kept_between_happenings() {
    // One axis moves at a time, round a wall that reaches up to 3.
    let folder = Folder::task(
        "(:functions (x) (y) (vx) (vy))
         (:action east :effect (and (assign (vx) 1) (assign (vy) 0)))
         (:action north :effect (and (assign (vx) 0) (assign (vy) 1)))
         (:action south :effect (and (assign (vx) 0) (assign (vy) -1)))
         (:process move :effect (and (increase (x) (* #t (vx))) (increase (y) (* #t (vy)))))
         (:constraint wall :condition (or (<= (x) 2) (>= (x) 4) (>= (y) 3)))",
        "(:init (= (x) 0) (= (y) 0) (= (vx) 0) (= (vy) 0)) (:goal (and (= (x) 6) (= (y) 0))) (:metric minimize (total-time))",
    );
    both_find(&folder, 12.0);
}

#[test]
fn a_rate_may_read_a_fluent_that_follows_facts() {
    let folder = Folder::task(
        "(:predicates (on ?k)) (:functions (draw) (made) (bill) (t))
         (:action start :parameters (?k) :precondition (not (on ?k)) :effect (and (on ?k) (increase (draw) 2)))
         (:action stop :parameters (?k) :precondition (on ?k) :effect (and (not (on ?k)) (decrease (draw) 2)))
         (:process work :effect (and (increase (made) (* #t (draw))) (increase (t) #t) (increase (bill) (* #t (draw) (draw)))))",
        "(:objects a b c) (:init (= (draw) 0) (= (made) 0) (= (bill) 0) (= (t) 0))
         (:goal (and (>= (made) 20) (<= (t) 5))) (:metric minimize (bill))",
    );
    both_find(&folder, 80.0);
}

#[test]
fn a_task_that_is_not_linear_is_refused_with_its_term() {
    let squares = Folder::task(
        "(:functions (x)) (:process grow :effect (increase (x) #t))",
        "(:init (= (x) 0)) (:goal (>= (* (x) (x)) 4))",
    );
    for flags in SEARCHES {
        Folder::bundled("sled", "dash").plan(flags).exits(34).says("(* #t (v))").says("domain.pddl:");
        squares.plan(flags).exits(34).says("(* (x) (x)) is not linear");
    }
}

#[test]
fn the_models_are_written_for_other_solvers() {
    let folder = Folder::bundled("water-tower", "day");
    for (flags, file, mark) in [
        (SEARCHES[0], "milp/0001-1-happenings.lp", "General"),
        (SEARCHES[1], "smt/0001-1-happenings.smt2", "(check-sat)"),
    ] {
        folder.plan(&format!("{flags} --dump-problems {}", file.split('/').next().unwrap())).exits(0);
        assert!(folder.read(file).contains(mark) && folder.read(file).contains("(start-pump)"));
    }
}

#[test]
fn compare_runs_them() {
    let folder = Folder::bundled("water-tower", "day");
    folder.run(["compare", "domain.pddl", "problem.pddl", "--search", "milp,smt", "--time-limit", "600"]).exits(0);
    let rows = folder.json("results/results.json")["rows"].as_array().unwrap().clone();
    assert!(rows.len() == 2 && rows.iter().all(|row| row["outcome"] == "valid"));
}

#[test]
fn without_z3_only_what_names_it_is_refused() {
    let folder = Folder::bundled("water-tower", "day");
    let code = |library: &std::path::Path, flags: &[&str]| {
        let mut command = folder.command();
        command.env("HYPLAN_Z3", library).args(["domain.pddl", "problem.pddl"]).args(flags);
        command.output().unwrap().status.code()
    };
    let absent = folder.path("absent.so");
    assert_eq!([code(&absent, &[]), code(&absent, &["--search", "smt"])], [Some(0), Some(34)]);
    assert_eq!(code("".as_ref(), &["--heuristic", "crpg-smt"]), Some(0), "an empty variable counts as unset");
}
