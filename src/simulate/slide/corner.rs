//! Where several surfaces meet, the state can be held by a mixture of the flows around them that no independent shares
//! give. Each such mixture is a motion of Filippov's too, so a linear program looks for one.

use super::shares::{Contact, Shares};
use super::surfaces::Role;
use hyplan_solvers::{Bounds, Column, Program, Row, minimise_dense};

/// Corners of at most this many surfaces are looked at. There are three ways to meet each.
const MOST_SURFACES: usize = 5;
/// A mixture leaves a surface only if its drift is at least this share of the fastest.
const LEAVING: f64 = 1e-6;

/// Whether some mixture of the cells holds the surfaces whose bits are in `held`, and leaves each other one on the side
/// that its bit in `above` gives. `drifts` has the rate of each surface's difference in each cell.
fn has_mixture(drifts: &[Vec<f64>], held: usize, above: usize) -> bool {
    let cells: Vec<usize> = (0..drifts.len()).filter(|cell| cell & !held == above).collect();
    let row = |weights: &dyn Fn(usize) -> f64, low, high| {
        let terms = cells.iter().map(|&cell| weights(cell)).enumerate().filter(|term| term.1 != 0.0).collect();
        (Row { terms, bounds: Bounds { low, high } }, f64::INFINITY)
    };
    let mut rows = vec![row(&|_| 1.0, 1.0, 1.0)];
    for bit in 0..drifts[0].len() {
        let fastest = drifts.iter().map(|cell| cell[bit].abs()).fold(f64::MIN_POSITIVE, f64::max);
        let (low, high) = match (held >> bit & 1, above >> bit & 1) {
            (1, _) => (0.0, 0.0),
            (_, 1) => (LEAVING, f64::INFINITY),
            _ => (f64::NEG_INFINITY, -LEAVING),
        };
        rows.push(row(&|cell| drifts[cell][bit] / fastest, low, high));
    }
    minimise_dense(&Program { columns: vec![Column::within(0.0, 1.0); cells.len()], rows }).0.point().is_some()
}

impl Shares<'_> {
    /// Whether a motion holds several of these surfaces, among them one that the present contacts leave.
    pub(super) fn can_stay_in_corner(&mut self, members: &[usize]) -> bool {
        let is_plain = |at: &&usize| {
            self.surfaces.list[**at].role == Role::TwoSided && !matches!(self.contacts[**at], Contact::Clamped(_))
        };
        let members: Vec<usize> = members.iter().filter(is_plain).copied().collect();
        if !(2..=MOST_SURFACES).contains(&members.len()) {
            return false;
        }
        let is_left = |bit: &usize| !self.contacts[members[*bit]].is_held() && self.leaves(members[*bit], LEAVING);
        let left: usize = (0..members.len()).filter(is_left).map(|bit| 1 << bit).sum();
        if left == 0 {
            return false;
        }
        let (found, cells) = (self.contacts_of(&members), 0..1_usize << members.len());
        let mut drifts = Vec::new();
        for cell in cells.clone() {
            self.set(&members, (0..).map(|bit| Contact::Split((cell >> bit & 1) as f64)).take(members.len()));
            drifts.push(members.iter().map(|&at| self.drift(at)).collect());
        }
        self.set(&members, found);
        let mut corners = cells.clone().filter(|held| held.count_ones() >= 2 && held & left != 0);
        corners
            .any(|held| cells.clone().filter(|above| above & held == 0).any(|above| has_mixture(&drifts, held, above)))
    }
}
