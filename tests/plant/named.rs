//! `(:derived (f ...) EXPRESSION)`.

use crate::common::Folder;

fn vans(definitions: &str, goal: &str) -> Folder {
    Folder::task(
        &format!(
            "(:types van) (:functions (v ?a - van) (drag ?a - van) (total) (share ?a - van)) {definitions}
             (:process coast :parameters (?a - van) :effect (decrease (v ?a) (* #t (drag ?a))))"
        ),
        &format!("(:objects a b - van) (:init (= (v a) 1) (= (v b) 2)) (:goal {goal})"),
    )
}

const DRAG: &str = "(:derived (drag ?a - van) (* (v ?a) (v ?a)))";

#[test]
fn a_name_stands_for_its_expression_in_rates_and_goals() {
    // v = 1 / (1 + t)
    vans(DRAG, "(<= (drag a) 0.04)").costs("", 4.0, 1e-4);
}

#[test]
fn names_nest_in_any_order_and_keep_their_variables_apart() {
    let share = "(:derived (share ?a - van) (/ (drag ?a) (total))) (:derived (total) (sum (?b - van) (drag ?b)))";
    let goal = "(and (= (share b) 0.8) (= (sum (?c - van) (share ?c)) 1))";
    vans(&format!("{share} {DRAG}"), goal).validate("; end-time: 0", "").exits(0);
}

#[test]
fn a_name_cannot_depend_on_itself_or_be_changed() {
    let circle = "(:derived (drag ?a - van) (total)) (:derived (total) (sum (?b - van) (drag ?b)))";
    vans(circle, "(and)").check().exits(31).says("cannot depend on itself").says("domain.pddl:2");
    vans(&format!("{DRAG} {DRAG}"), "(and)").check().exits(31).says("already names an expression");
    let action = "(:action fair :parameters (?a - van) :effect (assign (drag ?a) 0))";
    vans(&format!("{DRAG} {action}"), "(and)").check().exits(31).says("names an expression");
}
