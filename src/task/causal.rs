//! The orderings that causality needs: a happening follows the last ones that it interferes with, and no others.

use super::Use;

#[derive(Clone, Copy)]
struct Entry<T> {
    user: T,
    kind: Use,
    /// Where its run of uses that commute begins.
    group: u32,
}

/// The uses of each resource so far, in order. They can be taken back, the last first.
#[derive(Clone)]
pub struct CausalOrder<T> {
    uses: Vec<Vec<Entry<T>>>,
    /// The resource of each use.
    trail: Vec<u32>,
}

impl<T: Copy> CausalOrder<T> {
    pub fn new(resources: usize) -> Self {
        Self { uses: vec![Vec::new(); resources], trail: Vec::new() }
    }

    fn group_for(&self, resource: usize, kind: Use) -> usize {
        match self.uses[resource].last() {
            Some(last) if !last.kind.interferes_with(kind) => last.group as usize,
            _ => self.uses[resource].len(),
        }
    }

    /// The users that a new use of this kind must follow.
    #[inline]
    pub fn predecessors(&self, resource: usize, kind: Use) -> impl ExactSizeIterator<Item = T> {
        let earlier = &self.uses[resource][..self.group_for(resource, kind)];
        earlier[earlier.last().map_or(0, |last| last.group as usize)..].iter().map(|entry| entry.user)
    }

    #[inline]
    pub fn record(&mut self, resource: usize, kind: Use, user: T) {
        let group = self.group_for(resource, kind) as u32;
        self.uses[resource].push(Entry { user, kind, group });
        self.trail.push(resource as u32);
    }

    /// How many uses have been recorded.
    pub fn len(&self) -> usize {
        self.trail.len()
    }

    pub fn truncate(&mut self, length: usize) {
        for resource in self.trail.drain(length..) {
            self.uses[resource as usize].pop();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{CausalOrder, Use};

    #[test]
    fn readers_follow_the_last_writer_and_the_next_writer_follows_them_all() {
        let mut order = CausalOrder::new(1);
        let before = |order: &CausalOrder<char>, kind| order.predecessors(0, kind).collect::<String>();
        [(Use::Set, 'a'), (Use::Read, 'b'), (Use::Read, 'c')].into_iter().for_each(|one| order.record(0, one.0, one.1));
        assert_eq!([before(&order, Use::Read), before(&order, Use::Set)], ["a", "bc"]);
        order.truncate(1);
        assert_eq!(before(&order, Use::Set), "a");
    }
}
