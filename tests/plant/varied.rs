//! `--vary`, in `validate` and in `plan`.

use crate::common::Folder;

fn tank(goal: &str) -> Folder {
    Folder::task(
        "(:predicates (open)) (:functions (level) (flow) (leak) (unset))
         (:action open :precondition (not (open)) :effect (open)) (:action shut :precondition (open) :effect (not (open)))
         (:process fill :precondition (open) :effect (increase (level) (* #t (- (flow) (leak)))))",
        &format!("(:init (= (level) 0) (= (flow) 2) (= (leak) 0)) (:goal (and (not (open)) {goal}))"),
    )
}

#[test]
fn a_verdict_names_the_worst_values_and_says_that_it_is_no_proof() {
    let (folder, plan) = (tank("(>= (level) 10)"), "0: (open)\n5.5: (shut)");
    folder.validate(plan, "--vary (flow)=5%").exits(0).says("values were tried").says("no proof");
    folder.validate(plan, "--vary (flow)=5% --vary (leak)=0.1").exits(1).says("with (flow) = 1.9, (leak) = 0.1");
    folder.write("verdict.json", folder.validate(plan, "--vary (flow)=0.5 --json").exits(1).stdout);
    assert_eq!(folder.json("verdict.json")["varied"]["values"]["(flow)"], 1.5);
}

#[test]
fn a_failure_inside_the_ranges_is_found() {
    tank("(>= (* (- (level) 10.37) (- (level) 10.37)) 0.001)")
        .validate("0: (open)\n5: (shut)", "--vary (flow)=10%")
        .exits(1)
        .says("with (flow) = 2.0");
}

#[test]
fn one_plan_serves_all_values_and_costs_what_it_does_at_the_stated_ones() {
    let folder = tank("(>= (level) 10) (<= (level) 14)");
    let run = folder.costs("--vary (flow)=10% --vary (leak)=0.05", 10.0 / 1.75, 1e-3).says("no proof");
    folder.validate(&run.stdout, "--vary (flow)=10% --vary (leak)=0.05").exits(0);
}

#[test]
fn with_no_plan_the_range_in_the_way_is_named() {
    let run = tank("(>= (level) 10) (<= (level) 11)").plan("--vary (flow)=20% --vary (leak)=0.001 --time-limit 5");
    assert_ne!(run.code, 0);
    assert_eq!(run.says("the range of (flow) is in the way").stdout, "");
}

#[test]
fn a_figure_draws_the_spread() {
    let folder = tank("(>= (level) 10)");
    folder.write("given.plan", "0: (open)\n6: (shut)");
    let figure = |flags: &str| {
        let command = format!("simulate domain.pddl problem.pddl given.plan --plot figure.svg {flags}");
        folder.run(command.split_whitespace()).exits(0);
        folder.read("figure.svg").matches("<polyline").count()
    };
    assert!(figure("--vary (flow)=5%") >= figure("") + 2);
}

#[test]
fn a_range_that_means_nothing_is_refused() {
    for (range, cause) in [
        ("(unset)=1", "no initial value"),
        ("(open)=1", "no numeric fluent"),
        ("(leak)=5%", "its value is 0"),
        ("(flow)=-1", "is no distance"),
        ("(flow)=nan", "is no distance"),
        ("(flow)", "expected a fluent and a distance"),
        ("(flow)=1 --vary flow=2", "two ranges"),
    ] {
        let folder = tank("");
        folder.plan(&format!("--vary {range}")).exits(2).says(cause);
        folder.validate("", &format!("--vary {range}")).exits(2).says(cause);
    }
}
