//! Tasks that are small once they are read in the right way, and far beyond the limits of grounding otherwise.

mod common;

use common::Folder;

fn each(count: usize, text: impl Fn(usize) -> String) -> String {
    (0..count).map(text).collect::<Vec<_>>().join(" ")
}

#[test]
fn layers_of_derived_predicates_cost_their_sum() {
    // Written out, the last layer would have 10¹² leaves.
    let rule = |at| format!("(:derived (l{} ?a) (exists (?b) (and (not (cut ?a ?b)) (l{at} ?b))))", at + 1);
    let folder = Folder::task(
        &format!(
            "(:predicates (cut ?a ?b) {}) {} (:action light :parameters (?a) :effect (l0 ?a))
             (:action snip :parameters (?a ?b) :effect (cut ?a ?b))",
            each(13, |at| format!("(l{at} ?a)")),
            each(12, rule)
        ),
        &format!("(:objects {}) (:init) (:goal (l12 o0))", each(10, |at| format!("o{at}"))),
    );
    folder.costs("", 1.0, 0.0);
    folder.validate("", "").exits(1);
}

#[test]
fn static_facts_narrow_a_quantifier() {
    // There are 300⁴ bindings, and two that the static facts allow.
    let folder = Folder::task(
        "(:predicates (next ?a ?b) (lit ?a)) (:action light :parameters (?a) :effect (lit ?a))",
        &format!(
            "(:objects {}) (:init {})
             (:goal (forall (?a ?b ?c ?d) (imply (and (next ?a ?b) (next ?b ?c) (next ?c ?d)) (lit ?d))))",
            each(300, |at| format!("o{at}")),
            each(4, |at| format!("(next o{at} o{})", at + 1))
        ),
    );
    folder.costs("", 2.0, 0.0);
}

#[test]
fn search_passes_a_long_timetable_in_a_number_of_nodes_that_does_not_grow_faster() {
    let nodes = |windows: usize| {
        let window = |at| format!("(at {} (open)) (at {} (not (open)))", 10 * at + 1, 10 * at + 6);
        let folder = Folder::task(
            "(:predicates (open) (done))
             (:durative-action work :duration (= ?duration 7) :condition (over all (open)) :effect (at end (done)))",
            &format!("(:init {} (at {} (open))) (:goal (done))", each(windows, window), 10 * windows),
        );
        folder.costs("--stats s.json", 10.0 * windows as f64 + 7.0, 1e-3);
        folder.json("s.json")["evaluated"].as_f64().unwrap()
    };
    assert!(nodes(1200) <= 5.0 * nodes(300) + 100.0);
}
