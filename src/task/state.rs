//! States, unpacked for work.

/// A set of small integers.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Bits(pub Vec<u64>);

impl Bits {
    pub fn new(size: usize) -> Self {
        Self(vec![0; size.div_ceil(64)])
    }

    #[inline]
    pub fn get(&self, index: usize) -> bool {
        self.0[index / 64] >> (index % 64) & 1 == 1
    }

    #[inline]
    pub fn set(&mut self, index: usize, value: bool) {
        let word = &mut self.0[index / 64];
        *word = *word & !(1 << (index % 64)) | u64::from(value) << (index % 64);
    }

    pub fn ones(&self) -> impl Iterator<Item = usize> {
        self.0.iter().enumerate().flat_map(|(at, &word)| {
            let rests = std::iter::successors(Some(word), |&rest| Some(rest & rest.wrapping_sub(1)));
            rests.take_while(|&rest| rest != 0).map(move |rest| at * 64 + rest.trailing_zeros() as usize)
        })
    }
}

#[derive(Clone, Debug, Default)]
pub struct State {
    pub facts: Bits,
    pub values: Vec<f64>,
    pub time: f64,
}

impl State {
    /// Copies a state of the same task, with no allocation.
    #[inline]
    pub fn copy_from(&mut self, other: &State) {
        self.facts.0.copy_from_slice(&other.facts.0);
        self.values.copy_from_slice(&other.values);
        self.time = other.time;
    }

    /// Whether all facts and values are the same, with undefined values equal.
    pub fn same_as(&self, other: &State) -> bool {
        let same = |(a, b): (&f64, &f64)| a == b || (a.is_nan() && b.is_nan());
        self.facts == other.facts && self.values.iter().zip(&other.values).all(same)
    }
}
