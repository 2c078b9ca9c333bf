//! `--prove` on the command line, alone and with `--vary`.

use crate::common::Folder;

fn kettle(goal: &str) -> Folder {
    Folder::task(
        "(:predicates (on)) (:functions (temp) (loss))
         (:action start :precondition (not (on)) :effect (on)) (:action stop :precondition (on) :effect (not (on)))
         (:process heat :precondition (on) :effect (increase (temp) (* #t (- 4 (* (loss) (temp) (temp))))))",
        &format!("(:init (= (temp) 0) (= (loss) 1)) (:goal (and (not (on)) {goal})) (:metric minimize (total-time))"),
    )
}

/// The temperature is then 2 tanh 2, which is 1.928.
const PLAN: &str = "0: (start)\n1: (stop)";

#[test]
fn a_verdict_is_proved_either_way_with_its_widths_and_its_tube() {
    let folder = kettle("(>= (temp) 1.9)");
    folder.validate(PLAN, "--prove --plot tube.svg").exits(0).says("proved valid: 2 actions");
    assert!(folder.read("tube.svg").contains("<polygon"));
    folder.validate("0: (start)\n0.5: (stop)", "--prove").exits(1).says("proved invalid at 0.5");
    folder.write("verdict.json", folder.validate(PLAN, "--prove --json").stdout);
    assert!((1e-17..1e-11).contains(&folder.json("verdict.json")["proof"]["widths"]["(temp)"].as_f64().unwrap()));
    folder.validate(PLAN, "--prove --time-step 0.5").exits(2).says("continuous time");
    folder.validate(PLAN, "--prove --margin 0.1").exits(1).says("with its margin");
}

#[test]
fn a_disagreement_is_no_verdict() {
    let euler = "--integrator euler --delta-z 0.25";
    let folder = kettle("(>= (temp) 1.95)");
    folder.validate(PLAN, euler).exits(0);
    folder.validate(PLAN, &format!("{euler} --prove")).exits(13).says("disagrees with the ordinary replay");
}

#[test]
fn ranges_are_proved_or_broken() {
    let folder = kettle("(>= (temp) 1.84)");
    folder.validate(PLAN, "--prove --vary (loss)=10% --vary (temp)=0.1").exits(0).says("proved valid for all values");
    folder.validate(PLAN, "--prove --vary (loss)=20%").exits(1).says("proved invalid").says("with (loss) = 1.2");
}

#[test]
fn a_hole_in_the_ranges_that_sampling_misses_is_found() {
    // A spike of width 1e-4, which is flat to the last bit elsewhere.
    let folder = kettle("(>= (- (temp) (max 0 (- 1 (* 1e4 (abs (- (loss) 1.0371)))))) 1.5)");
    let flags = "--vary (loss)=10%";
    folder.validate(PLAN, flags).exits(0).says("no proof");
    folder.validate(PLAN, &format!("{flags} --prove")).exits(1).says("proved invalid").says("with (loss) = 1.037");
}

#[test]
fn a_switch_whose_time_depends_on_the_values_is_followed() {
    let folder = |limit: f64| {
        Folder::task(
            "(:functions (h) (v) (g)) (:process fall :effect (and (increase (h) (* #t (v))) (decrease (v) (* #t (g)))))
             (:event bounce :precondition (and (<= (h) 0) (< (v) 0)) :effect (assign (v) (* -0.5 (v))))",
            &format!("(:init (= (h) 1) (= (v) 0) (= (g) 2)) (:goal (>= (h) {limit}))"),
        )
    };
    // The height is least for g = 1.8: 0.2442.
    folder(0.244).validate("; end-time: 1.5", "--prove --vary (g)=10%").exits(0).says("proved valid for all values");
    folder(0.2443).validate("; end-time: 1.5", "--prove --vary (g)=10%").exits(1).says("proved invalid");
}

#[test]
fn a_plan_is_proved_for_all_values() {
    let folder = kettle("(>= (temp) 1.8)");
    let (flags, root) = ("--prove --vary (loss)=10%", 1.1_f64.sqrt());
    let run = folder.costs(flags, (0.9 * root).atanh() / (2.0 * root), 1e-3).says("proved valid for all values");
    assert!(!run.stderr.contains("no proof"));
    folder.validate(&run.stdout, flags).exits(0);
}

#[test]
fn a_plan_gets_the_room_that_its_proof_needs() {
    // At this size the rounding of a few hundred steps is more than the slack.
    let folder = Folder::task(
        "(:functions (x)) (:process grow :effect (increase (x) (* #t (x))))",
        "(:init (= (x) 1)) (:goal (>= (x) 1e10)) (:metric minimize (total-time))",
    );
    let run = folder.costs("--prove", 1e10_f64.ln(), 1e-6);
    folder.validate(&run.stdout, "--prove").exits(0);
}

#[test]
fn a_plan_that_cannot_be_proved_is_not_printed() {
    let folder = Folder::task(
        "(:functions (q) (t)) (:process arrive :effect (and (increase (q) #t) (increase (t) #t)))
         (:process serve :precondition (> (q) 0) :effect (decrease (q) (* #t 2)))",
        "(:init (= (q) 1) (= (t) 0)) (:goal (>= (t) 5))",
    );
    assert_eq!(folder.plan("--prove").exits(12).says("none could be proved").says("slides").stdout, "");
}
