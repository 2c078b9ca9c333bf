//! The public interface.

use hyplan::{Attachment, ErrorKind, Loader, PlanOptions, Problem, Source, Status, ValidateOptions};

fn tank(rate: &str, loader: Loader) -> Problem {
    let domain = format!(
        "(define (domain d) (:constants tap) (:predicates (open) (@full ?x - number)) (:functions (x)) (:action open :effect (open))
         (:process fill :precondition (open) :effect (increase (x) (* #t {rate}))))"
    );
    let loader = loader.attach("full", Attachment::predicate(|level| level.number(0) >= 6.0));
    loader
        .load(Source::new("d", &domain), Source::new("p", "(define (problem p) (:init (= (x) 0)) (:goal (@full (x))))"))
        .unwrap()
}

#[test]
fn attachments_get_objects_and_numbers_on_several_threads() {
    let flow = Attachment::function(|given| if given.object(0) == Some("tap") { given.number(1) } else { 0.0 });
    let problem = tank("(@flow tap 2)", Loader::new().attach("@flow", flow));
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                let plan = problem.plan(&PlanOptions::default()).unwrap().plan.unwrap();
                assert!(
                    (plan.end_time - 3.0).abs() < 1e-3
                        && problem.validate(&plan, &ValidateOptions::default()).unwrap().is_valid()
                );
            });
        }
    });
    assert_eq!(
        tank("(@flow tap 2)", Loader::new()).plan(&PlanOptions::default()).unwrap_err().kind(),
        ErrorKind::Unsupported
    );
}

#[test]
fn replanning_starts_from_the_given_state() {
    let problem = tank("2", Loader::new());
    let mut state = problem.state_at(&"0: (open)".parse().unwrap(), 1.0).unwrap();
    assert_eq!((state.values["(x)"], state.facts["(open)"]), (2.0, true));
    let plan = problem.starting_from(&state).unwrap().plan(&PlanOptions::default()).unwrap().plan.unwrap();
    assert!(plan.steps.is_empty() && (plan.end_time - 2.0).abs() < 1e-3, "{plan}");
    state.values.insert("(y)".to_owned(), 1.0);
    assert_eq!(problem.starting_from(&state).unwrap_err().kind(), ErrorKind::Input);
}

#[test]
fn the_progress_callback_can_cancel() {
    let mut options = PlanOptions::default();
    let cancel = options.cancel.clone();
    options.on_progress = Some(std::sync::Arc::new(move |_| cancel.cancel()));
    assert_eq!(tank("-1", Loader::new()).plan(&options).unwrap().status(), Status::Interrupted);
}

#[test]
fn a_stop_is_noticed_within_a_few_calls_of_an_attachment() {
    use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
    for stop_at in [10, 300, 5000] {
        let options = ValidateOptions::default();
        let (calls, cancel) = (std::sync::Arc::new(AtomicU64::new(0)), options.cancel.clone());
        let counter = calls.clone();
        let wind = Attachment::function(move |given| {
            if counter.fetch_add(1, Relaxed) == stop_at {
                cancel.cancel();
            }
            given.number(0).sin()
        });
        let domain = "(define (domain d) (:functions (x) (@wind ?x - number)) (:process p :effect (increase (x) #t))
            (:constraint calm :condition (<= (@wind (x)) 2)))";
        let problem = Source::new("p", "(define (problem p) (:init (= (x) 0)) (:goal (and)))");
        let problem = Loader::new().attach("@wind", wind).load(Source::new("d", domain), problem).unwrap();
        assert!(!problem.validate(&"; end-time: 100".parse().unwrap(), &options).unwrap().is_valid());
        assert!(calls.load(Relaxed) < stop_at + 100, "{} calls", calls.load(Relaxed));
    }
}
