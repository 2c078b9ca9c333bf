//! Piecewise-linear functions of time: clocks, tariffs, and what a job costs by when it is done.

use super::windows::Windows;

/// It applies from its time up to that of the next. An infinite value forbids those times.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Piece {
    pub from: f64,
    pub value: f64,
    pub slope: f64,
}

impl Piece {
    #[inline]
    pub fn at(self, time: f64) -> f64 {
        if self.slope == 0.0 { self.value } else { self.value + self.slope * (time - self.from) }
    }

    fn starting(self, from: f64) -> Self {
        Self { from, value: self.at(from), ..self }
    }

    fn flat(from: f64, value: f64) -> Self {
        Self { from, value, slope: 0.0 }
    }
}

/// The first piece is from time 0.
#[derive(Clone, Debug, PartialEq)]
pub struct Curve(Vec<Piece>);

impl Default for Curve {
    fn default() -> Self {
        Self::constant(0.0)
    }
}

impl Curve {
    pub fn constant(value: f64) -> Self {
        Self::line(value, 0.0)
    }

    pub fn line(value: f64, slope: f64) -> Self {
        Self(vec![Piece { from: 0.0, value, slope }])
    }

    /// Joins pieces that are in order. Of several from one time, the last counts.
    fn of(pieces: impl IntoIterator<Item = Piece>) -> Self {
        let mut kept: Vec<Piece> = Vec::new();
        for piece in pieces {
            kept.pop_if(|last| last.from >= piece.from);
            if kept.last().is_none_or(|last| last.starting(piece.from) != piece) {
                kept.push(piece);
            }
        }
        Self(kept)
    }

    /// A value that changes at some times, which are in order.
    pub fn steps(initial: f64, changes: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self::of([(0.0, initial)].into_iter().chain(changes).map(|(from, value)| Piece::flat(from, value)))
    }

    /// One value inside some windows, and another outside.
    pub fn by_windows(windows: &Windows, inside: f64, outside: f64) -> Self {
        let edges = windows.intervals().iter().flat_map(|&(from, to)| [(from, inside), (to.max(from), outside)]);
        Self::steps(outside, edges.filter(|edge| edge.0.is_finite()))
    }

    /// Each piece, with the time at which it ends.
    pub fn pieces(&self) -> impl Iterator<Item = (Piece, f64)> {
        self.0.iter().copied().zip(self.0.iter().skip(1).map(|next| next.from).chain([f64::INFINITY]))
    }

    #[inline]
    pub fn piece_at(&self, time: f64) -> (Piece, f64) {
        let after = self.0.partition_point(|piece| piece.from <= time).max(1);
        (self.0[after - 1], self.0.get(after).map_or(f64::INFINITY, |next| next.from))
    }

    #[inline]
    pub fn at(&self, time: f64) -> f64 {
        self.piece_at(time).0.at(time)
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// The time from which it is one line.
    pub fn last_change(&self) -> f64 {
        self.0[self.0.len() - 1].from
    }

    pub fn as_constant(&self) -> Option<f64> {
        if let [Piece { value, slope: 0.0, .. }] = self.0[..] { Some(value) } else { None }
    }

    pub fn is_stepped(&self) -> bool {
        self.0.iter().all(|piece| piece.slope == 0.0)
    }

    pub fn is_defined(&self) -> bool {
        self.0.iter().all(|piece| piece.value.is_finite() && piece.slope.is_finite())
    }

    /// Whether later is never cheaper.
    pub fn never_falls(&self) -> bool {
        let keeps_up = |pair: &[Piece]| pair[1].value >= pair[0].at(pair[1].from) - 1e-9 * pair[1].value.abs().max(1.0);
        self.0.iter().all(|piece| piece.slope >= 0.0) && self.0.windows(2).all(keeps_up)
    }

    /// The pieces of two curves, cut at the times of both, each pair with its end.
    fn aligned<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = (Piece, Piece, f64)> {
        let end = |curve: &Self, at: usize| curve.0.get(at + 1).map_or(f64::INFINITY, |next| next.from);
        let mut next = Some((0, 0, 0.0));
        std::iter::from_fn(move || {
            let (own, others, from) = next?;
            let (own_end, other_end) = (end(self, own), end(other, others));
            let to = own_end.min(other_end);
            next =
                to.is_finite().then(|| (own + usize::from(own_end == to), others + usize::from(other_end == to), to));
            Some((self.0[own].starting(from), other.0[others].starting(from), to))
        })
    }

    pub fn plus(&self, other: &Self) -> Self {
        let sum = |(a, b, _): (Piece, Piece, f64)| match a.value + b.value {
            value if value.is_finite() => Piece { from: a.from, value, slope: a.slope + b.slope },
            value => Piece::flat(a.from, value),
        };
        Self::of(self.aligned(other).map(sum))
    }

    pub fn scaled(&self, factor: f64) -> Self {
        Self::of(self.0.iter().map(|piece| Piece {
            value: factor * piece.value,
            slope: factor * piece.slope,
            ..*piece
        }))
    }

    /// `None` if the product is not piecewise linear.
    pub fn times(&self, other: &Self) -> Option<Self> {
        let product = |(a, b, _): (Piece, Piece, f64)| {
            let piece = Piece { from: a.from, value: a.value * b.value, slope: a.slope * b.value + a.value * b.slope };
            (a.slope == 0.0 || b.slope == 0.0).then_some(piece)
        };
        Some(Self::of(self.aligned(other).map(product).collect::<Option<Vec<_>>>()?))
    }

    /// Any function of two stepped curves.
    pub fn combined(&self, other: &Self, function: impl Fn(f64, f64) -> f64) -> Option<Self> {
        let pieces = self.aligned(other).map(|(a, b, _)| Piece::flat(a.from, function(a.value, b.value)));
        (self.is_stepped() && other.is_stepped()).then(|| Self::of(pieces))
    }

    pub fn max(&self, other: &Self) -> Self {
        Self::of(self.aligned(other).flat_map(|(a, b, to)| {
            let (upper, lower) = if (a.value, a.slope) >= (b.value, b.slope) { (a, b) } else { (b, a) };
            let crossing = upper.from + (upper.value - lower.value) / (lower.slope - upper.slope);
            [upper].into_iter().chain((lower.slope > upper.slope && crossing < to).then(|| lower.starting(crossing)))
        }))
    }

    /// Its integral from 0, if it is stepped.
    pub fn integral(&self) -> Option<Self> {
        let pieces = self.pieces().scan(0.0, |sum, (piece, to)| {
            let value = std::mem::replace(sum, *sum + piece.value * (to - piece.from));
            Some(Piece { from: piece.from, value, slope: piece.value })
        });
        self.is_stepped().then(|| Self::of(pieces))
    }

    /// The curve whose value at each time is this one's `lead` later. It forbids the times that have none.
    pub fn ahead(&self, lead: f64) -> Self {
        let moved = self.0.iter().map(|piece| Piece { from: piece.from - lead, ..*piece });
        let clipped = moved.map(|piece| piece.starting(piece.from.max(0.0)));
        Self::of([Piece::flat(0.0, f64::INFINITY)].into_iter().chain(clipped))
    }

    /// At each time, the least value up to then.
    pub fn least_so_far(&self) -> Self {
        let mut least = f64::INFINITY;
        Self::of(self.pieces().flat_map(|(piece, to)| {
            least = least.min(piece.value);
            let (level, crossing) = (Piece::flat(piece.from, least), piece.from + (least - piece.value) / piece.slope);
            let falls = piece.slope < 0.0 && crossing < to;
            let fall = falls.then_some(Piece { from: crossing, value: least, slope: piece.slope });
            least = if falls { piece.at(to) } else { least };
            [level].into_iter().chain(fall)
        }))
    }

    /// The earliest time in a range at which it is least, and that value. The end of a piece counts as part of it.
    pub fn minimum(&self, from: f64, to: f64) -> (f64, f64) {
        let (first, mut best) = (self.0.partition_point(|piece| piece.from <= from).max(1) - 1, (from, f64::INFINITY));
        for (at, piece) in self.0.iter().enumerate().skip(first).take_while(|one| one.1.from <= to.max(from)) {
            let end = self.0.get(at + 1).map_or(to, |next| next.from.min(to));
            let time = if piece.slope < 0.0 { end.max(from) } else { piece.from.max(from) };
            if piece.at(time) + 1e-10 * piece.at(time).abs().min(f64::MAX) < best.1 {
                best = (time, piece.at(time));
            }
        }
        best
    }
}

#[cfg(test)]
mod tests {
    use super::{Curve, Windows};

    /// Two for each unit before 10, and three for each after.
    fn deviation() -> Curve {
        Curve::line(20.0, -2.0).max(&Curve::line(-30.0, 3.0))
    }

    #[test]
    fn a_tariff_integrates_to_its_bill() {
        let bill = Curve::steps(2.0, [(3.0, 5.0), (4.0, 0.0)]).integral().unwrap();
        assert_eq!([1.0, 3.5, 99.0].map(|time| bill.at(time)), [2.0, 8.5, 11.0]);
        assert!(bill.never_falls() && bill.integral().is_none() && bill.times(&bill).is_none());
    }

    #[test]
    fn the_least_value_is_found_inside_a_range_and_inside_windows() {
        assert_eq!(
            [(0.0, 50.0), (0.0, 4.0), (12.0, 50.0)].map(|(a, b)| deviation().minimum(a, b)),
            [(10.0, 0.0), (4.0, 12.0), (12.0, 6.0)]
        );
        let allowed = Curve::by_windows(&Windows::of([(1.0, 8.0), (13.0, 20.0)]), 0.0, f64::INFINITY);
        let least = deviation().plus(&allowed).least_so_far();
        assert_eq!([0.5, 2.0, 9.0, 30.0].map(|time| least.at(time)), [f64::INFINITY, 16.0, 4.0, 4.0]);
    }

    #[test]
    fn a_curve_moves_both_ways() {
        assert_eq!([deviation().ahead(12.0).at(1.0), deviation().ahead(-5.0).at(15.0)], [9.0, 0.0]);
        assert_eq!(deviation().ahead(-5.0).at(4.0), f64::INFINITY);
    }
}
