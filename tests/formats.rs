//! `--format`, and `validate` on each of them.

mod common;

use common::Folder;

fn tank() -> Folder {
    Folder::task(
        "(:types tank) (:functions (level ?t - tank) (flow ?t - tank))
         (:action set :parameters (?t - tank) :control (?z ?a - number)
           :precondition (and (>= ?z 0) (<= ?z 2) (= ?a 7)) :effect (assign (flow ?t) ?z))
         (:process fill :parameters (?t - tank) :effect (increase (level ?t) (* #t (flow ?t))))",
        "(:objects t1 - tank) (:init (= (level t1) 0) (= (flow t1) 0)) (:goal (>= (level t1) 5)) (:metric minimize (total-time))",
    )
}

fn switch(more: &str) -> Folder {
    Folder::task(
        &format!("(:predicates (p) (q)) (:action a :effect (p)) (:action b :precondition (p) :effect (q)) {more}"),
        "(:goal (q))",
    )
}

#[test]
fn every_format_is_judged_as_the_plan_itself() {
    let durative = Folder::task(
        "(:predicates (p) (q) (shut)) (:action b :precondition (p) :effect (q))
         (:durative-action a :duration (= ?duration 2) :effect (at end (p)))",
        "(:init (at 9 (shut))) (:goal (and (q) (not (shut))))",
    );
    let cost = |verdict: &str| verdict.lines().next().unwrap().rsplit_once("cost").unwrap().1.to_owned();
    for folder in [tank(), switch(""), durative] {
        let verdict = folder.validate(&folder.plan("").exits(0).stdout, "").exits(0).stdout;
        for format in ["ipc", "json", "popf"] {
            let text = folder.plan(&format!("--format {format} --output found")).exits(0).stdout;
            assert_eq!(folder.read("found"), text);
            let run = folder.validate(&text, "").exits(0);
            assert_eq!((cost(&run.stdout), &run.stderr[..]), (cost(&verdict), ""), "{text}");
        }
    }
}

#[test]
fn the_competitions_list_has_times_only_where_time_passes() {
    assert_eq!(switch("").plan("--format ipc").stdout, "(a)\n(b)\n");
    assert_eq!(tank().plan("--format ipc").stdout, "0.0: (set t1 2.0 7.0)\n; end-time: 2.5\n");
}

#[test]
fn json_names_the_controls_and_has_the_bound() {
    let folder = tank();
    folder.plan("--format json --output found.json").exits(0);
    let plan = folder.json("found.json");
    let controls = serde_json::json!([{ "name": "?z", "value": 2.0 }, { "name": "?a", "value": 7.0 }]);
    assert_eq!((&plan["format"], &plan["cost"], &plan["steps"][0]["controls"]), (&1.into(), &2.5.into(), &controls));
    assert_eq!(plan["steps"][0]["arguments"], serde_json::json!(["t1"]));
    assert!((2.49..=2.5).contains(&plan["lower_bound"].as_f64().unwrap()));
}

#[test]
fn faulty_json_is_refused_with_its_line() {
    for (text, message) in [
        ("{\"format\": 1,\n \"steps\": [{\"time\": 0}]}", "missing field `action`"),
        ("{\"steps\": [],\n \"format\": 2}", "its format is 2"),
        ("{\"format\": 1,\n \"steps\": [{\"time\": -1, \"action\": \"a\"}]}", "not negative"),
        ("{\"format\": 1,\n \"é", "no plan in JSON"),
    ] {
        switch("").validate(text, "").exits(31).says(message).says("given.plan:2");
    }
}

#[test]
fn only_popf_takes_a_problem_with_no_goal() {
    let folder = Folder::task("(:predicates (p)) (:action a :effect (p))", "");
    folder.plan("").exits(31).says("no `:goal`");
    folder.plan("--format popf").exits(0).says("Solution Found");
}
