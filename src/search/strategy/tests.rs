//! Each strategy alone, so that no other can hide its failure.

use super::{
    CostRestarts, ForwardSearch, Improving, OverPeriods, Rollouts, Scheduling, ScriptMoves, Strategy, TemporalSearch,
    Tools, Unrolling, Variant, Waiting,
};
use crate::best_first::Progress;
use crate::heuristic::Heuristic;
use crate::improve::SkeletonMoves;
use crate::limits::{Limits, with_stack};
use crate::random::Random;
use crate::search::explore::{Accuracy, Incumbent, Request, Setting, Tasks};
use crate::search::finish::Sought;
use crate::search::separation::Separation;
use crate::temporal::Weights;
use crate::{Part, Plan, PlanOptions, Problem, Search, Source, ValidateOptions};
use hyplan_solvers::LpBackend;
use rand::SeedableRng;

type Build = for<'a> fn(&'a Tasks<'a>, &'a Setting<'a>) -> Box<dyn Strategy<'a> + 'a>;

const WORK: u64 = 20_000_000;

fn problem(domain: &str, problem: &str) -> Problem {
    Problem::from_text(&format!("(define (domain d) {domain})"), &format!("(define (problem p) {problem})")).unwrap()
}

/// The plan that one strategy finds, or makes of a given one. The finisher improves nothing.
fn alone(problem: &Problem, given: Option<&str>, build: Build) -> Option<Plan> {
    let options = &PlanOptions { anytime: given.is_some(), without: vec![Part::Improvement], ..PlanOptions::default() };
    let (judge, limits, incumbent) = (problem.judge(), &Limits::none(), &Incumbent::new(None));
    let separation = Separation::of(judge.model, options);
    let backend = LpBackend::named(&options.lp_solver).unwrap();
    let tasks = &Tasks::new(Request { judge, separation, options, limits, incumbent }, backend);
    with_stack(|| {
        let setting = tasks.setting().ok().unwrap();
        let mut tools = Tools::new(tasks, 0);
        let finisher = &mut tools.simulators(setting).finisher;
        if let Some(text) = given {
            let _ = finisher.start_from(&Plan::read(Source::new("plan", text)).unwrap().0);
            finisher.sought = Sought::BetterPlans;
            assert!(incumbent.exists());
        }
        let mut strategy = build(tasks, setting);
        while strategy.work() + tools.work() < WORK
            && (given.is_some() || !incumbent.exists())
            && matches!(strategy.step(&mut tools), Ok(Progress::Working))
        {}
    });
    incumbent.call_up_reserve();
    let plan = incumbent.get().take()?.plan;
    assert!(problem.validate(&plan, &ValidateOptions::default()).unwrap().is_valid());
    Some(plan)
}

/// A tank that fills at 2 a second while its valve is open, and has to be shut at a level between two bounds.
fn tank(low: f64, high: f64) -> Problem {
    problem(
        "(:predicates (open)) (:functions (level))
         (:action open :precondition (not (open)) :effect (open))
         (:action shut :precondition (open) :effect (not (open)))
         (:process fill :precondition (open) :effect (increase (level) (* #t 2)))",
        &format!("(:init (= (level) 0)) (:goal (and (not (open)) (>= (level) {low}) (<= (level) {high})))"),
    )
}

/// Twelve steps cost 12, and two leaps 20.
fn counter() -> Problem {
    problem(
        "(:functions (n) (spent))
         (:action leap :effect (and (increase (n) 6) (increase (spent) 10)))
         (:action step :effect (and (increase (n) 1) (increase (spent) 1)))",
        "(:init (= (n) 0) (= (spent) 0)) (:goal (>= (n) 12)) (:metric minimize (spent))",
    )
}

fn names(plan: &Plan) -> Vec<String> {
    plan.steps.iter().map(|step| step.name()).collect()
}

#[test]
fn breadth_first_search_finds_the_fewest_actions() {
    let plan = alone(&counter(), None, |_, setting| {
        Box::new(ForwardSearch::of(setting, Search::Bfs, setting.estimator(Heuristic::Blind)))
    });
    assert_eq!(names(&plan.unwrap()), ["(leap)", "(leap)"]);
}

#[test]
fn forward_search_stops_a_wait_inside_a_narrow_window() {
    let plan = alone(&tank(7.3, 7.301), None, |_, setting| {
        Box::new(ForwardSearch::of(setting, Search::Gbfs, setting.estimator(Heuristic::Subgoal)))
    });
    assert_eq!(names(&plan.unwrap()), ["(open)", "(shut)"]);
}

#[test]
fn search_by_decision_points_acts_after_an_event() {
    let bell = problem(
        "(:predicates (rung) (answered)) (:functions (clock))
         (:process tick :effect (increase (clock) #t))
         (:event ring :precondition (and (not (rung)) (>= (clock) 37)) :effect (rung))
         (:action answer :precondition (rung) :effect (answered))",
        "(:init (= (clock) 0)) (:goal (answered))",
    );
    let plan = alone(&bell, None, |_, setting| Box::new(ForwardSearch::by_decision_points(setting))).unwrap();
    assert!((plan.steps[0].time - 37.0).abs() < 1e-3, "{plan}");
}

#[test]
fn rollouts_reach_the_goal() {
    let plan = alone(&tank(70.0, 71.0), None, |_, setting| {
        Box::new(Rollouts::new(setting, setting.estimator(Heuristic::Subgoal)))
    });
    assert!(plan.unwrap().end_time >= 35.0);
}

#[test]
fn waiting_finds_only_the_plan_with_no_actions() {
    let build: Build = |_, setting| Box::new(Waiting::new(setting));
    let drip = problem(
        "(:functions (level)) (:process drip :effect (increase (level) #t))",
        "(:init (= (level) 0)) (:goal (>= (level) 5000))",
    );
    let plan = alone(&drip, None, build).unwrap();
    assert!(plan.steps.is_empty() && (plan.end_time - 5000.0).abs() < 1e-3, "{plan}");
    assert!(alone(&tank(1.0, 2.0), None, build).is_none());
}

#[test]
fn temporal_search_puts_one_action_inside_another() {
    let cellar = problem(
        "(:predicates (lit) (unused) (mended))
         (:durative-action light :duration (= ?duration 5) :condition (at start (unused))
           :effect (and (at start (not (unused))) (at start (lit)) (at end (not (lit)))))
         (:durative-action mend :duration (= ?duration 4) :condition (over all (lit)) :effect (at end (mended)))",
        "(:init (unused)) (:goal (mended))",
    );
    let plan = alone(&cellar, None, |tasks, _| {
        Box::new(TemporalSearch::new(tasks, Variant::Plain(Weights::GREEDY), 0).unwrap())
    });
    let plan = plan.unwrap();
    assert_eq!(names(&plan), ["(light)", "(mend)"]);
    assert_eq!(plan.end_time, 5.0);
}

#[test]
fn unrolling_meets_an_equation() {
    let plan = alone(&tank(7.3, 7.3), None, |_, setting| Box::new(Unrolling::new(setting).unwrap())).unwrap();
    assert!((plan.end_time - 3.65).abs() < 1e-6, "{plan}");
}

#[test]
fn restarts_under_a_cost_bound_reach_the_optimum() {
    let plan = alone(&counter(), Some("(leap) (leap)"), |_, setting| {
        Box::new(CostRestarts::new(setting, Heuristic::Subgoal, 0))
    });
    assert_eq!(plan.unwrap().cost, Some(12.0));
}

#[test]
fn local_search_on_scripts_reaches_the_optimum() {
    let plan = alone(&counter(), Some("(leap) (leap)"), |_, setting| {
        Box::new(Improving::new(ScriptMoves::new(setting, Heuristic::Subgoal, 0), 0))
    });
    assert_eq!(plan.unwrap().cost, Some(12.0));
}

#[test]
fn local_search_on_skeletons_removes_idle_time_and_needless_steps() {
    let plan = alone(&tank(10.0, 20.0), Some("3: (open) 5: (shut) 9: (open) 15: (shut)"), |_, setting| {
        let solver = setting.timing_solver(Accuracy::Rough, setting.limits);
        Box::new(Improving::new(SkeletonMoves::new(solver, Random::seed_from_u64(0)), 0))
    });
    let plan = plan.unwrap();
    assert!(plan.steps.len() == 2 && (plan.end_time - 5.0).abs() < 1e-3, "{plan}");
}

#[test]
fn scheduling_puts_the_job_with_the_longer_tail_first() {
    let shop = problem(
        "(:types job) (:predicates (free) (cut ?j - job) (dry ?j - job)) (:functions (drying ?j - job))
         (:durative-action cut :parameters (?j - job) :duration (= ?duration 2) :condition (at start (free))
           :effect (and (at start (not (free))) (at end (free)) (at end (cut ?j))))
         (:durative-action dry :parameters (?j - job) :duration (= ?duration (drying ?j))
           :condition (at start (cut ?j)) :effect (at end (dry ?j)))",
        "(:objects a b c - job) (:init (free) (= (drying a) 1) (= (drying b) 9) (= (drying c) 5))
         (:goal (forall (?j - job) (dry ?j))) (:metric minimize (total-time))",
    );
    let plan = alone(&shop, None, |tasks, _| Box::new(Scheduling::new(&Tools::new(tasks, 0)).unwrap())).unwrap();
    assert!((plan.end_time - 11.01).abs() < 1e-6, "{plan}");
}

#[test]
fn the_program_over_periods_pumps_while_that_is_cheap() {
    let pump = problem(
        "(:predicates (on) (over)) (:functions (level) (price) (cost))
         (:action start :precondition (not (on)) :effect (on))
         (:action stop :precondition (on) :effect (not (on)))
         (:process pump :precondition (and (on) (not (over)))
           :effect (and (increase (level) #t) (increase (cost) (* #t (price)))))",
        "(:init (= (level) 0) (= (cost) 0) (= (price) 5) (at 2 (= (price) 1)) (at 4 (= (price) 3)) (at 6 (over)))
         (:goal (and (over) (>= (level) 3))) (:metric minimize (cost))",
    );
    let plan = alone(&pump, None, |tasks, _| Box::new(OverPeriods::new(&Tools::new(tasks, 0)).unwrap())).unwrap();
    assert_eq!(plan.to_string().lines().skip(1).take(2).collect::<Vec<_>>(), ["2.0: (start)", "5.0: (stop)"]);
}
