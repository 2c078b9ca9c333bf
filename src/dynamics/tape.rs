//! The rates of a mode as one list of operations. Each common subexpression is in it once, and those that do not move are
//! evaluated once for a whole flow.

use crate::task::{Binary, Expr, Scalar, Tree, Unary, VariableId};
use rustc_hash::FxHashMap;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Op {
    Number(u64),
    Variable(VariableId),
    Unary(Unary, u32),
    Binary(Binary, u32, u32),
    /// One of the tape's calls of attachments, with all of its arguments.
    Call(u32),
}

#[derive(Debug, Default)]
pub struct Tape {
    /// Each with the register that it fills.
    fixed: Vec<(u32, Op)>,
    moving: Vec<(u32, Op)>,
    calls: Vec<Expr>,
    /// The register of each rate.
    pub outputs: Vec<u32>,
}

struct Recorder<'a> {
    tape: Tape,
    moves: &'a dyn Fn(VariableId) -> bool,
    /// Each operation's register, and whether it moves.
    known: FxHashMap<Op, (u32, bool)>,
}

impl Recorder<'_> {
    fn record(&mut self, tree: &Tree) -> (u32, bool) {
        let (op, moves) = match tree {
            Tree::Number(value) => (Op::Number(value.to_bits()), false),
            Tree::Variable(id) => (Op::Variable(*id), (self.moves)(*id)),
            Tree::Unary(operator, operand) => {
                let (operand, moves) = self.record(operand);
                (Op::Unary(*operator, operand), moves)
            }
            Tree::Binary(operator, left, right) => {
                let (left, right) = (self.record(left), self.record(right));
                (Op::Binary(*operator, left.0, right.0), left.1 || right.1)
            }
            Tree::Call(..) => {
                let calls = &mut self.tape.calls;
                let at = calls.iter().position(|call| call.tree == *tree).unwrap_or(calls.len());
                calls.extend((at == calls.len()).then(|| Expr::new(tree.clone())));
                (Op::Call(at as u32), tree.variables().into_iter().any(self.moves))
            }
        };
        let next = self.known.len() as u32;
        *self.known.entry(op).or_insert_with(|| {
            if moves { &mut self.tape.moving } else { &mut self.tape.fixed }.push((next, op));
            (next, moves)
        })
    }
}

impl Tape {
    pub fn new<'t>(rates: impl Iterator<Item = &'t Tree>, moves: &dyn Fn(VariableId) -> bool) -> Self {
        let mut recorder = Recorder { tape: Self::default(), moves, known: FxHashMap::default() };
        let outputs = rates.map(|rate| recorder.record(rate).0).collect();
        Self { outputs, ..recorder.tape }
    }

    /// The operations in one evaluation.
    pub fn length(&self) -> usize {
        self.moving.len()
    }

    #[inline]
    fn run<S: Scalar>(&self, ops: &[(u32, Op)], registers: &mut [S], variable: impl Fn(VariableId) -> S) {
        for &(target, op) in ops {
            registers[target as usize] = match op {
                Op::Number(bits) => S::constant(f64::from_bits(bits)),
                Op::Variable(id) => variable(id),
                Op::Unary(operator, operand) => registers[operand as usize].unary(operator),
                Op::Binary(operator, left, right) => {
                    registers[left as usize].binary(operator, registers[right as usize])
                }
                Op::Call(at) => self.calls[at as usize].evaluate(&variable),
            };
        }
    }

    /// Fills the registers that do not move.
    pub fn prepare(&self, registers: &mut Vec<f64>, values: &[f64]) {
        registers.resize(self.fixed.len() + self.moving.len(), 0.0);
        self.run(&self.fixed, registers, |id| values[id.index()]);
    }

    /// Fills the rest of some registers that have been prepared.
    #[inline]
    pub fn evaluate<S: Scalar>(&self, registers: &mut [S], variable: impl Fn(VariableId) -> S) {
        self.run(&self.moving, registers, variable);
    }
}
