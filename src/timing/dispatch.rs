//! List scheduling (Graham, 1966): whenever anything can apply, the first such step of a list does.

use crate::plan::{Happening, Timeline};
use crate::simulate::{Pause, Simulator, Until};
use crate::task::{Condition, Role, State};

/// The timeline in which every step of the list has applied and the goal holds, if that happens by the `horizon`.
/// The end of a durative action whose duration is fixed is added as it starts.
pub fn dispatch(simulator: &mut Simulator, start: &State, mut list: Vec<Happening>, horizon: f64) -> Option<Timeline> {
    let (task, mut state, mut happenings) = (simulator.task, start.clone(), Vec::new());
    loop {
        simulator.counters.work += list.len() as u64;
        while let Some(at) =
            list.iter().position(|one| task.accepts(one.action, &one.controls, &mut state, simulator.settings.slack))
        {
            let next = Happening { time: state.time, ..list.remove(at) };
            simulator.apply_with(next.action, &next.controls, &mut state).ok()?;
            if let Role::Start(end) = task.action(next.action).role
                && task.action(end).deadline.is_some()
            {
                list.insert(0, Happening { time: state.time, action: end, controls: Vec::new() });
            }
            happenings.push(next);
        }
        if list.is_empty() && simulator.is_goal(&state) {
            return Some(Timeline { happenings, end: state.time });
        }
        let gates = list
            .iter()
            .map(|one| task.action(one.action).gate())
            .filter(|gate| !gate.holds(task, &state, simulator.settings.slack));
        let awaited = if list.is_empty() { task.goal.clone() } else { Condition::any(gates.cloned()) };
        let (before, room) = (state.time, horizon - state.time);
        let pause = simulator.wait(&mut state, room, Until::Holds(&awaited)).ok()?;
        (pause == Pause::Decision && state.time > before).then_some(())?;
    }
}
