//! What a wait has to watch: each condition that can change in the mode, reduced to its moving literals.

use crate::dynamics::{Method, Mode, StepEnclosure};
use crate::task::{ComparisonId, Condition, Literal, Memo, Signs, State, Task};

const NONE: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Duty {
    /// Any change ends the mode: the condition of a process, an event or an axiom.
    Switch,
    /// The constraint with this index must stay true.
    Keep(usize),
    /// A precondition or a goal, which makes a decision point when it becomes true.
    Open,
    /// An `over all` constraint that is tied, and has to be looked at again when it no longer is.
    Graze,
}

/// A change in the truth of a slot.
#[derive(Clone, Copy)]
pub struct Flip {
    pub time: f64,
    pub slot: u32,
    /// Its sides come into their tie band, and not out of it.
    pub enters: bool,
}

/// A reduced condition is a run of nodes in prefix order.
#[derive(Clone, Copy)]
enum Node {
    /// A literal, and the index of its slot.
    Leaf(Literal, u32),
    /// Whether it is a conjunction, and the index past its last part.
    Junction(bool, u32),
}

pub struct Watch {
    pub duty: Duty,
    pub truth: bool,
    root: usize,
}

/// A moving literal, shared by the conditions that hold it.
#[derive(Clone, Copy)]
pub struct Slot {
    pub literal: Literal,
    pub slack: f64,
    pub truth: bool,
    /// How the sides compared at the start.
    pub outcome: Signs,
    /// Twice the band at the start, and the slack.
    pub reach: f64,
    /// Part of the strengthened invariant, which the paper's procedure samples.
    pub supporting: bool,
    /// The next slot of the same comparison.
    next: u32,
}

pub struct Watches {
    pub list: Vec<Watch>,
    pub slots: Vec<Slot>,
    /// The slots that may change within the enclosure. Without one, all may.
    pub near: Vec<u32>,
    pub enclosure: StepEnclosure,
    /// The changes in the current piece.
    pub flips: Vec<Flip>,
    /// The weakest method among the slots.
    pub method: Method,
    nodes: Vec<Node>,
    /// For each comparison, its first slot.
    first: Vec<u32>,
}

/// The state and mode in which conditions are reduced.
#[derive(Clone, Copy)]
pub struct Scene<'a> {
    pub task: &'a Task,
    pub state: &'a State,
    pub mode: &'a Mode,
    /// Of the state's values.
    pub memo: &'a Memo<'a, f64>,
}

impl Watches {
    pub fn new(task: &Task) -> Self {
        let (list, slots, near, enclosure, flips, nodes) = Default::default();
        Self {
            list,
            slots,
            near,
            enclosure,
            flips,
            nodes,
            method: Method::ClosedForm,
            first: vec![NONE; task.comparisons.len()],
        }
    }

    pub fn clear(&mut self) {
        self.slots.drain(..).for_each(|slot| self.first[slot.literal.comparison.index()] = NONE);
        self.list.clear();
        self.nodes.clear();
        self.method = Method::ClosedForm;
    }

    /// Watches a condition if it can change, and returns its present truth.
    #[inline]
    pub fn add(&mut self, scene: Scene, condition: &Condition, duty: Duty, slack: f64) -> bool {
        // Most conditions fail on their first fact.
        if let Some(Condition::Fact(id, value)) = condition.conjuncts().first()
            && scene.state.facts.get(id.index()) != *value
        {
            return false;
        }
        let root = self.nodes.len();
        if let Some(constant) = self.reduce(scene, condition, slack) {
            return constant;
        }
        for at in root..self.nodes.len() {
            if let Node::Leaf(literal, _) = self.nodes[at] {
                self.nodes[at] = Node::Leaf(literal, self.slot(scene, literal, literal.slack(slack)));
            }
        }
        let truth = self.evaluate(root).0;
        self.list.push(Watch { duty, truth, root });
        truth
    }

    /// Makes a change in any literal of a condition end the mode, but for those on the comparisons that stay tied,
    /// which are in order.
    pub fn add_literals(&mut self, scene: Scene, condition: &Condition, tied: &[ComparisonId]) {
        condition.for_each_literal(&mut |literal| {
            if tied.binary_search(&literal.comparison).is_err() {
                self.add(scene, &Condition::Compare(literal), Duty::Switch, 0.0);
            }
        });
    }

    /// Appends the moving part of a condition, or returns its value if that cannot change.
    fn reduce(&mut self, scene: Scene, condition: &Condition, slack: f64) -> Option<bool> {
        let (conjunctive, parts) = match condition {
            Condition::Fact(id, value) => return Some(scene.state.facts.get(id.index()) == *value),
            Condition::Compare(literal) if scene.mode.is_fixed(scene.task, literal.comparison) => {
                return Some(scene.memo.holds(scene.task, *literal, slack));
            }
            Condition::Compare(literal) => {
                self.nodes.push(Node::Leaf(*literal, NONE));
                return None;
            }
            Condition::All(parts) => (true, parts),
            Condition::Any(parts) => (false, parts),
        };
        let root = self.nodes.len();
        self.nodes.push(Node::Junction(conjunctive, 0));
        let decided = parts.iter().any(|part| self.reduce(scene, part, slack) == Some(!conjunctive));
        if decided || self.nodes.len() == root + 1 {
            self.nodes.truncate(root);
            return Some(conjunctive != decided);
        }
        self.nodes[root] = Node::Junction(conjunctive, self.nodes.len() as u32);
        None
    }

    fn slot(&mut self, scene: Scene, literal: Literal, slack: f64) -> u32 {
        let first = self.first[literal.comparison.index()];
        let mut at = first;
        while let Some(slot) = self.slots.get(at as usize) {
            if slot.literal == literal && slot.slack == slack {
                return at;
            }
            at = slot.next;
        }
        let (difference, band) = scene.memo.measure(scene.task.comparison(literal));
        let outcome = Signs::of(difference, band + slack);
        let (truth, reach) = (literal.signs.meets(outcome), slack + 2.0 * band);
        self.method = self.method.max(scene.mode.method(scene.task, literal.comparison));
        self.first[literal.comparison.index()] = self.slots.len() as u32;
        self.slots.push(Slot { literal, slack, truth, outcome, reach, supporting: false, next: first });
        self.slots.len() as u32 - 1
    }

    /// The truth of the condition at a node, and the index past it.
    fn evaluate(&self, at: usize) -> (bool, usize) {
        match self.nodes[at] {
            Node::Leaf(_, slot) => (self.slots[slot as usize].truth, at + 1),
            Node::Junction(conjunctive, end) => {
                let (mut truth, mut next) = (conjunctive, at + 1);
                while truth == conjunctive && next < end as usize {
                    (truth, next) = self.evaluate(next);
                }
                (truth, end as usize)
            }
        }
    }

    /// The truth of a watched condition under the slots as they now are.
    pub fn holds(&self, watch: usize) -> bool {
        self.evaluate(self.list[watch].root).0
    }

    /// Reads every literal again. Those that support no condition may have changed unseen.
    pub fn refresh(&mut self, task: &Task, values: &[f64]) {
        self.slots.iter_mut().for_each(|slot| slot.truth = slot.literal.holds(task, values, slot.slack));
    }

    pub fn reads(&self, watch: usize, slot: u32) -> bool {
        let root = self.list[watch].root;
        self.nodes[root..self.evaluate(root).1].iter().any(|node| matches!(node, Node::Leaf(_, own) if *own == slot))
    }

    /// The paper's strengthening: a disjunction is kept by keeping all of its true disjuncts. Marks the literals
    /// on which each condition's present truth rests, and makes a change in any of them end the mode.
    pub fn strengthen(&mut self, preconditions: std::ops::Range<usize>) {
        for index in 0..self.list.len() {
            let Watch { root, truth, .. } = self.list[index];
            let (mut at, end) = (root, self.evaluate(root).1);
            while at < end {
                let (own, past) = self.evaluate(at);
                if let (true, node @ Node::Leaf(_, slot)) = (own == truth, self.nodes[at]) {
                    self.slots[slot as usize].supporting = true;
                    if !preconditions.contains(&index) && end > root + 1 {
                        self.list.push(Watch { duty: Duty::Switch, truth, root: self.nodes.len() });
                        self.nodes.push(node);
                    }
                }
                at = if own == truth { at + 1 } else { past };
            }
        }
        self.method = Method::Sampled;
    }
}
