//! Files as people and other planners write them.

mod common;

use common::{Folder, Run};
use hyplan::{Plan, Source};

const TIMED: &str = "0.0: (load box van) [2.0]\n2.5: (drive van) [4.0]\n; end-time: 6.5\n";
const NUMBERED: &str = "0.0: (load box van)\n1.0: (drive van)\n; end-time: 1.0\n";

const FF_LOG: &str = "ff: parsing domain file\ndomain 'POST' defined\n ... done.\n\n\
    Cueing down from goal distance:    2 into depth [1]\n          1            [1][2]\n          0\n\n\
    ff: found legal plan as follows\n\nstep    0: LOAD BOX VAN\n        1: DRIVE VAN\nplan cost: 2.000000\n\n\
    time spent:    0.00 seconds instantiating 2 easy, 0 hard action templates\n      0.01 seconds total time\n";

const LPG_LOG: &str = "Parsing domain file:  domain 'POST' defined ... done.\n\
    Searching ('.' = every 50 search steps):\n solution found: \n\n\
    Plan computed:\n   Time: (ACTION) [action Duration; action Cost]\n\
    0.0000: (LOAD BOX VAN) [D:2.00; C:1.00]\n 2.5000: (DRIVE VAN) [D:4.00; C:0.10]\n\n\n\
    Solution number: 1\nDuration:        6.500\n     Plan file:       post_1.SOL\n";

const OPTIC_LOG: &str = "Number of literals: 3\nConstructing lookup tables: [10%] [20%]\n\
    \x1b[01;34mNo analytic limits found\x1b[00m\n(fuel van) has a finite lower bound: [0.000,inf]\n\
    Initial heuristic = 2.000\nb (1.000 | 2.000)(G)\n\n; Plan found with metric 9.000\n; Time 0.00\n\
    0.000: (load box van)  [2.000]\n5.000: (drive van)  [4.000]\n\n * All goal deadlines now no later than 9.000\n\n\
    Resorting to best-first search\nb (1.000 | 2.000);;;; Solution Found\n; Cost: 6.500\n\
    0.000: (load box van)  [2.000]\n2.500: (drive van)  [4.000]\n";

const NYX_LOG: &str = "===== NYX Planning Configuration ====\n\n\t* domain: post.pddl\n\n\
    ===== Solution Info =====\n\n\t* time: 0.02\n\t* plan duration: 3.0\n\t* plan metric:  3.000\n\n\
    ===== Plan =====\n\tPlan File: plans/plan1_post.pddl\n\n\
    \t0.000:\tload(box, van)\t[0.0]\n\t1.000:\tdrive(van)\t[0.0]\n\n=====\n\n\t\tStates Explored: 7\n";

const ENHSP_LOG: &str = "Grounding..\n|A|:2\n g(n)= 1.0 h(n)=1.0\nProblem Solved\n\nFound Plan:\n\
    0: (load box van)\n0: -----waiting---- [1.0]\n1.0: (drive van)\nPlan-Length:3\nMetric (Search):3.0\n";

#[track_caller]
fn printed(text: &str) -> String {
    text.parse::<Plan>().unwrap().to_string()
}

#[track_caller]
fn plan_warnings(text: &str) -> String {
    Plan::read(Source::new("plan", text)).unwrap().1.concat()
}

#[track_caller]
fn is_refused_at(text: &str, faulty: &str) {
    let line = text.lines().position(|line| line.contains(faulty)).unwrap() + 1;
    let message = text.parse::<Plan>().expect_err(faulty).to_string();
    assert!(message.contains(&format!("plan:{line}:")), "{faulty}: {message}");
}

#[test]
fn ff_steps_need_no_parentheses() {
    assert_eq!(printed("0: LOAD BOX VAN\n1: DRIVE VAN"), NUMBERED);
}

#[test]
fn ff_logs_are_read() {
    assert_eq!(printed(FF_LOG), NUMBERED);
    assert_eq!(plan_warnings(FF_LOG), "");
}

#[test]
fn ff_may_find_the_empty_plan() {
    let log = "ff: parsing domain file\n\nff: goal can be simplified to TRUE. The empty plan solves it\n";
    assert_eq!(printed(log), "; end-time: 0.0\n");
}

#[test]
fn the_goal_step_of_ff_is_left_out_with_a_warning() {
    let log = FF_LOG.replace("plan cost", "        2: REACH-GOAL\nplan cost");
    assert_eq!(printed(&log), NUMBERED);
    assert!(plan_warnings(&log).contains("FF's own last step"));
}

#[test]
fn nyx_files_are_read_with_their_waits() {
    let plan = "  0.000:\tload box van\t[0.0]\n  0.000:\tadvance-time\t[1.5]\n";
    assert_eq!(printed(plan), "0.0: (load box van) [0.0]\n; end-time: 1.5\n");
}

#[test]
fn nyx_logs_are_read_with_their_duration() {
    assert_eq!(printed(NYX_LOG), "0.0: (load box van) [0.0]\n1.0: (drive van) [0.0]\n; end-time: 3.0\n");
}

#[test]
fn lpg_files_are_read() {
    assert_eq!(
        printed("; Version LPG-td-1.4\n\n0.0:   (LOAD BOX VAN) [2.0000])\n2.5:   (DRIVE VAN) [4.0000])\n"),
        TIMED
    );
}

#[test]
fn lpg_logs_are_read() {
    assert_eq!(printed(LPG_LOG), TIMED);
}

#[test]
fn enhsp_logs_are_read() {
    assert_eq!(printed(ENHSP_LOG), NUMBERED);
}

#[test]
fn the_last_plan_of_an_optic_log_is_read_with_a_warning() {
    assert_eq!(printed(OPTIC_LOG), TIMED);
    assert!(plan_warnings(OPTIC_LOG).contains("several plans"));
}

#[test]
fn a_log_that_was_cut_short_gives_its_last_whole_plan() {
    assert_eq!(printed(&format!("{OPTIC_LOG}\nb (1.000 | 2.000)\n(G)\n; Plan found with metric 6.000\n")), TIMED);
}

#[test]
fn an_earlier_plan_leaves_neither_its_end_nor_its_cost() {
    let both = format!("; cost = 20\n; delta-min: 0.1\n9: (drive van) [4]\n; end-time: 20\n; cost = 6.5\n{TIMED}");
    assert_eq!(printed(&both), format!("; cost = 6.5\n{TIMED}"));
}

#[test]
fn a_last_plan_with_no_end_runs_to_the_last_timed_literal() {
    let folder = Folder::task(
        "(:predicates (sent) (dawn)) (:action send :effect (sent))",
        "(:init (at 7 (dawn))) (:goal (and (sent) (dawn)))",
    );
    folder.validate("0: (send)\n; end-time: 2\n; Plan found with metric 7\n1: (send)", "").exits(0).says("ends at 7");
}

#[test]
fn an_end_above_a_heading_counts() {
    assert_eq!(
        printed("; end-time: 8\n; Plan found with metric 1\n1: (drive van)"),
        "1.0: (drive van)\n; end-time: 8.0\n"
    );
}

#[test]
fn steps_with_no_heading_between_them_are_one_plan() {
    assert_eq!("3: (drive van)\n; end-time: 4\n\n0: (load box van)".parse::<Plan>().unwrap().steps.len(), 2);
}

#[test]
fn a_line_may_hold_several_steps() {
    assert_eq!(printed("0: (load box van) [2] 2.5: (drive van) [4]"), TIMED);
    assert_eq!(printed("0: load box van 1: drive van"), NUMBERED);
    assert_eq!(printed("(load box van)(drive van)"), "0.0: (load box van)\n0.0: (drive van)\n; end-time: 0.0\n");
}

#[test]
fn logs_may_be_in_either_case() {
    for log in [FF_LOG, LPG_LOG, OPTIC_LOG, NYX_LOG, ENHSP_LOG] {
        assert_eq!(printed(&log.to_uppercase()), printed(log));
        assert_eq!(printed(&log.to_lowercase()), printed(log));
    }
}

#[test]
fn colour_codes_are_dropped() {
    assert_eq!(printed("\x1b[1;32m0:\x1b[0m (lo\x1b[m\x1b[Kad box van) [2]\n2.5: (drive van) [4]\x1b(B\x1b[m"), TIMED);
}

#[test]
fn a_typo_in_a_plan_is_a_located_error() {
    let typos =
        ["1: (drive van", "1: drive van)", "1 (drive van)", "drive van", "1: drive van [4", "1: (drive van) (4)"];
    for typo in typos {
        is_refused_at(&format!("0: (load box van)\n\n{typo}\n"), typo);
    }
}

#[test]
fn a_typo_in_a_log_is_a_located_error() {
    for (log, step, typo) in [
        (FF_LOG, "step    0: LOAD", "step    O: LOAD"),
        (FF_LOG, "step    0: LOAD", "stpe    0: LOAD"),
        (FF_LOG, "1: DRIVE", "DRIVE"),
        (FF_LOG, "1: DRIVE", "l: DRIVE"),
        (FF_LOG, "1: DRIVE", "* 1: DRIVE"),
        (OPTIC_LOG, "2.500: (drive van)", "2.500: x (drive van)"),
        (LPG_LOG, "[D:4.00; C:0.10]", "[D:4,00; C:0.10]"),
        (LPG_LOG, "0.0000: (LOAD", "O.OOOO (LOAD"),
        (OPTIC_LOG, "2.500: (drive van)", "2.500; (drive van)"),
        (NYX_LOG, "drive(van)", "drive(van"),
        (ENHSP_LOG, "1.0: (drive van)", "1.0: (drive van"),
    ] {
        is_refused_at(&log.replace(step, typo), typo);
    }
}

#[test]
fn a_mistyped_step_far_below_the_plan_is_an_error() {
    is_refused_at(&format!("{LPG_LOG}\n7.0 (UNLOAD BOX VAN)\n"), "UNLOAD");
}

#[test]
fn a_faulty_last_plan_does_not_give_way_to_an_earlier_one() {
    is_refused_at(&format!("{OPTIC_LOG}; Plan found with metric 4\n0.000: (fly van [4.000]\n"), "fly");
}

#[test]
fn a_log_with_no_plan_is_not_the_empty_plan() {
    is_refused_at("ff: parsing domain file\nbest first search space empty! problem proven unsolvable.\n", "parsing");
}

/// Checks that the goal holds at the start of a task with these declarations.
#[track_caller]
fn holds(domain: &str, problem: &str, goal: &str) -> Run {
    Folder::task(domain, &format!("{problem} (:goal {goal})")).validate("", "").exits(0)
}

#[test]
fn a_function_may_be_declared_for_disjoint_types() {
    let folder = Folder::task(
        "(:types jug pot - vessel) (:functions (level ?j - jug) (level ?p - pot))
         (:action top-up :parameters (?v - vessel) :effect (increase (level ?v) 1))",
        "(:objects j - jug p - pot) (:init (= (level j) 1) (= (level p) 5)) (:goal (and (= (level j) 2) (= (level p) 7)))",
    );
    assert_eq!(folder.validate("(top-up j) (top-up p) (top-up p)", "").exits(0).stderr, "");
}

#[test]
fn a_predicate_may_be_declared_for_disjoint_types() {
    let domain = "(:types jug pot pan) (:predicates (hot ?j - jug) (hot ?p - pot) (hot ?p - pan))";
    let run =
        holds(domain, "(:objects j - jug p - pot q - pan) (:init (hot p) (hot q))", "(and (hot q) (not (hot j)))");
    assert_eq!(run.stderr, "");
}

#[test]
fn declarations_for_disjoint_types_may_differ_in_length() {
    let domain = "(:types jug pot) (:functions (gap ?j - jug) (gap ?p ?q - pot))";
    holds(domain, "(:objects j - jug p - pot) (:init (= (gap j) 1) (= (gap p p) 2))", "(< (gap j) (gap p p))");
}

#[test]
fn declarations_for_overlapping_types_are_refused() {
    for other in ["vessel", "object", "(either pot jug)"] {
        let domain = format!("(:types jug pot - vessel) (:functions (level ?j - jug) (level ?v - {other}))");
        Folder::task(&domain, "(:goal (and))").check().exits(31).says("not disjoint");
    }
}

#[test]
fn declarations_with_different_kinds_of_value_are_refused() {
    let domain = "(:types jug pot) (:functions (lid ?j - jug) - number (lid ?p - pot) - pot)";
    Folder::task(domain, "(:goal (and))").check().exits(31).says("different kinds of value");
}

#[test]
fn a_variable_needs_no_space_before_it() {
    let domain =
        "(:predicates (on ?a?b)) (:action put :parameters (?a?b) :precondition (not (=?a?b)) :effect (on?a?b))";
    Folder::task(domain, "(:objects cup mat) (:goal (on cup mat))").validate("(put cup mat)", "").exits(0);
}

#[test]
fn a_name_may_end_in_a_question_mark() {
    holds("(:predicates (dry? ?x) (done?))", "(:objects cup) (:init (dry? cup) (done?))", "(and (dry? cup) (done?))");
}

#[test]
fn an_operator_glued_to_a_number_is_read_with_a_warning() {
    holds("", "", "(=2.5 (/10 (*2 2)))").says("an operator needs a space");
}

#[test]
fn an_undeclared_type_is_read_with_a_warning() {
    let folder = Folder::task(
        "(:types jug) (:predicates (wet ?x)) (:action rinse :parameters (?s - spoon) :effect (wet ?s))",
        "(:objects j - jug s - spoon) (:goal (wet s))",
    );
    folder.validate("(rinse s)", "").exits(0).says("warning: the type `spoon` is not declared");
    folder.validate("(rinse j)", "").exits(1).says("not of type `spoon`");
}

#[test]
fn a_type_of_objects_and_variables_is_no_misspelling() {
    holds("(:types jug) (:predicates (wet ?m - mug))", "(:objects m - mug) (:init (wet m))", "(wet m)").says("`mug`");
}

#[test]
fn hyperbolic_functions_and_pi_have_their_values() {
    let goal = "(and (= (sinh (x)) 1.17520119) (= (cosh (x)) 1.54308063) (= (tanh (x)) 0.76159416)
        (= (cos pi) -1) (= (pi) 3.14159265))";
    holds("(:functions (x))", "(:init (= (x) 1))", goal);
}

#[test]
fn built_in_names_yield_to_declared_functions() {
    for name in ["pi", "sin", "tanh", "exp", "min", "ln", "pow", "floor"] {
        holds(
            &format!("(:functions ({name}))"),
            &format!("(:init (= ({name}) 7))"),
            &format!("(= (+ ({name}) {name}) 14)"),
        );
        let problem = format!("(:objects o) (:init (= ({name} o) 7))");
        holds(&format!("(:functions ({name} ?x))"), &problem, &format!("(= ({name} o) 7)"));
    }
}

#[test]
fn built_in_names_yield_to_undeclared_functions_with_values() {
    holds("", "(:objects o) (:init (= (pi) 3) (= (cosh o) 7))", "(= (+ pi (pi) (cosh o)) 13)");
}

#[test]
fn pi_yields_to_an_object() {
    holds("(:predicates (up ?x))", "(:objects pi) (:init (up pi))", "(up pi)");
}

const KITCHEN: &str = "(:types jug - object notch - int) (:constants tap)
    (:predicates (full ?j - jug) (near ?j - jug ?x) (set ?n - notch))
    (:functions (level ?j - jug) (used))
    (:action reset :parameters (?j - jug) :precondition (full ?j) :effect (and (assign (used) 0) (not (full ?j))))
    (:action fill :parameters (?j - jug) :precondition (and (near ?j tap) (near ?j sink) (not (full ?j)))
      :effect (and (full ?j) (increase (used) 1) (assign (level ?j) 1)))
    (:durative-action drip :parameters (?j - jug) :duration (= ?duration 1) :effect (at end (full ?j)))
    (:process leak :parameters (?j - jug) :effect (decrease (level ?j) (* #t 2)))";
const CHORE: &str = "(:objects a b - jug sink) (:init (near a tap) (near a sink) (= (level a) 0) (= (level b) 0))
    (:goal (full a)) (:bounds (notch - int[0..2]))";

/// Makes each edit by itself in a sound task, and checks that it brings one message. An edit is (from, to, message).
#[track_caller]
fn each_brings_only(edits: &[(&str, &str, &str)]) {
    for (from, to, message) in edits {
        let run = Folder::task(&KITCHEN.replacen(from, to, 1), &CHORE.replacen(from, to, 1)).check();
        let messages = run.stderr.lines().filter(|line| line.starts_with("error") || line.starts_with("warning"));
        assert_eq!(messages.count(), 1, "{to}:\n{}", run.stderr);
        assert!([31, 34].contains(&run.code), "{to}: exit {}", run.code);
        run.says(message);
    }
}

#[test]
fn a_misspelt_keyword_brings_one_error() {
    for keyword in [":types", ":predicates", ":functions", ":objects", ":goal", ":parameters", ":duration"] {
        let hint = format!("did you mean `{keyword}`");
        each_brings_only(&[(keyword, &keyword[..keyword.len() - 1], &hint), (keyword, &keyword[1..], &hint)]);
    }
}

#[test]
fn an_unsupported_keyword_brings_one_error() {
    for keyword in [":functions", ":parameters"] {
        each_brings_only(&[(keyword, ":vars", "`:vars` is not supported")]);
    }
}

#[test]
fn a_misspelt_type_brings_one_error() {
    each_brings_only(&[
        ("b - jug", "b - jgu", "did you mean `jug`"),
        ("(full ?j - jug)", "(full ?j - jugg)", "did you mean `jug`"),
        ("(used))", "(used) - numbr)", "did you mean `number`"),
    ]);
}

#[test]
fn a_faulty_declaration_brings_one_error() {
    each_brings_only(&[
        ("(full ?j - jug)", "(full ?j jug)", "expected a variable"),
        ("(full ?j - jug)", "(ful ?j - jug)", "unknown predicate `full`"),
        ("(full ?j - jug)", "(full ?j - jug) (full ?j ?k - jug)", "not disjoint"),
        ("(full ?j - jug)", "(full)", "`full` takes 0 arguments"),
        ("(used))", "(used) - (jug))", "expected a type"),
        ("int[0..2]", "int[2..0]", "LOW <= HIGH"),
    ]);
}

#[test]
fn a_faulty_parameter_list_brings_one_error() {
    each_brings_only(&[
        ("(?j - jug)", "(j - jug)", "expected a variable"),
        ("(?j - jug)", "(?k - jug)", "unknown variable `?j`"),
        (":parameters (?j - jug)", "(?j - jug)", "expected a keyword"),
    ]);
}

#[test]
fn a_section_closed_too_early_brings_one_error() {
    each_brings_only(&[(
        "(near ?j - jug ?x) (set ?n - notch))",
        ") (near ?j - jug ?x) (set ?n - notch)",
        "`)` too many",
    )]);
}

#[test]
fn a_faulty_effect_brings_no_false_warning() {
    each_brings_only(&[("(assign (used) 0)", "(assign (used) zero)", "`zero`"), ("(* #t 2)", "(* t 2)", "`t`")]);
}

#[test]
fn an_unreadable_problem_brings_nothing_in_the_domain() {
    each_brings_only(&[("(:goal (full a))", "(:goal (full a)", "never closed")]);
}

#[test]
fn separate_faults_are_each_reported() {
    let domain = KITCHEN.replace(":predicates", ":predicats").replace("(near ?j tap)", "(naer ?j tap)");
    Folder::task(&domain, CHORE).check().exits(31).says("`:predicats`").says("did you mean `near`");
}

fn compare_suite(comment: &[u8], name: &[u8]) -> (Folder, Run) {
    let folder = Folder::task("(:predicates (done)) (:action finish :effect (done))", "(:goal (done))");
    let task = b"\n[[task]]\npaths = ['domain.pddl', 'problem.pddl']\nname = '";
    folder.write("suite.toml", [b"# ", comment, task, name, b"'\n"].concat());
    let run = folder.run(["compare", "suite.toml"]);
    (folder, run)
}

#[test]
fn a_suite_in_utf_8_keeps_its_names() {
    let (folder, run) = compare_suite(b"", "чай".as_bytes());
    run.exits(0);
    assert!(folder.read("results/results.csv").contains("чай"));
}

#[test]
fn a_suite_with_a_name_in_a_legacy_encoding_is_refused() {
    // Windows-1251 and Shift JIS.
    for name in [&b"\xf7\xe0\xe9"[..], b"\x95\x5c"] {
        compare_suite(b"caf\xe9", name).1.exits(31).says("suite.toml: line 4 is not in the UTF-8 encoding");
    }
}

#[test]
fn a_legacy_encoding_in_the_comments_of_a_suite_does_no_harm() {
    compare_suite(b"\xf7\xe0\xe9", b"tea").1.exits(0);
}
