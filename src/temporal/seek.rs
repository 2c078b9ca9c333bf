//! Finding a first order: searches of different styles take turns, and wider ones join when those run dry or stall.

use super::cursor::Cursor;
use super::guide::Reading;
use super::search::{Counts, Found, Partial, Search, Style};
use super::{Order, Space};
use crate::work::luby;

pub const BOLD: Style = Style { haste: 0.5, thrift: 0.0, boldness: usize::MAX, urgency: 0.0, noise: 0.0 };
const CAREFUL: Style = Style { haste: 0.0, boldness: 0, ..BOLD };
const PUNCTUAL: Style = Style { haste: 2.0, thrift: 1.0, boldness: 2, urgency: 1.0, noise: 0.0 };

/// One search of the team.
#[derive(Clone, Copy)]
struct Post {
    /// It joins after this much work, or when all before it have run dry.
    after: u64,
    style: Style,
    reading: Reading,
    is_separated: bool,
    /// Its share of the work is inversely proportional to this.
    price: u64,
}

const fn post(after: u64, style: Style) -> Post {
    Post { after, style, reading: Reading::Plain, is_separated: true, price: 1 }
}

const POSTS: [Post; 6] = [
    post(0, BOLD),
    post(500_000, CAREFUL),
    post(1_000_000, PUNCTUAL),
    Post { reading: Reading::Split, price: 8, ..post(50_000_000, CAREFUL) },
    Post { is_separated: false, price: 8, ..post(100_000_000, BOLD) },
    Post { is_separated: false, reading: Reading::Split, price: 16, ..post(300_000_000, CAREFUL) },
];

/// Greedy search can be unlucky early, so one member starts afresh with random costs. This is the work of its first try.
const FIRST_TRY: u64 = 2_000_000;

struct Member<'a> {
    search: Search<'a>,
    post: Post,
    clock: u64,
    /// The work after which it is replaced.
    life: u64,
}

pub enum Sought {
    Nothing,
    Order(Order),
    Dry,
}

pub struct Seeker<'a> {
    space: &'a Space,
    epsilon: f64,
    /// Orders that do not keep the separation are of interest.
    may_touch: bool,
    seed: u64,
    members: Vec<Member<'a>>,
    joined: usize,
    tries: u64,
    was_squeezed: bool,
    retired: Counts,
    pub work: u64,
    /// The partial plan that has come nearest.
    pub nearest: Option<Partial>,
}

impl<'a> Seeker<'a> {
    /// Any seed but 0 gives all of its searches random costs.
    pub fn new(space: &'a Space, epsilon: f64, may_touch: bool, seed: u64) -> Self {
        let (members, retired) = Default::default();
        Self {
            space,
            epsilon,
            may_touch,
            seed,
            members,
            joined: 0,
            tries: 0,
            was_squeezed: false,
            retired,
            work: 0,
            nearest: None,
        }
    }

    pub fn counts(&self) -> Counts {
        self.members.iter().fold(self.retired, |sum, member| sum.plus(member.search.counts))
    }

    fn enlist(&mut self, post: Post, life: u64) {
        let (space, epsilon) = (self.space, if post.is_separated { self.epsilon } else { 0.0 });
        let Some(cursor) = Cursor::new(&space.model, epsilon) else { return };
        let style =
            Style { noise: if self.seed == 0 { post.style.noise } else { post.style.noise.max(0.3) }, ..post.style };
        let search = Search::new(
            cursor,
            space.graph(post.reading),
            &space.index,
            style,
            &[],
            self.seed.wrapping_add(self.tries),
        );
        let clock = self.members.iter().map(|member| member.clock).min().unwrap_or(0);
        self.members.push(Member { search, post, clock, life });
    }

    fn dismiss(&mut self, is_gone: impl Fn(&Member) -> bool) {
        for member in self.members.extract_if(.., |member| is_gone(member)) {
            self.retired = self.retired.plus(member.search.counts);
        }
    }

    fn recruit(&mut self) {
        while let Some(&post) = POSTS.get(self.joined).filter(|post| self.members.is_empty() || self.work >= post.after)
        {
            self.joined += 1;
            if post.is_separated || (self.may_touch && self.was_squeezed && self.epsilon > 0.0) {
                self.enlist(post, u64::MAX);
            }
        }
        let is_plain = |member: &Member| member.post.reading == Reading::Plain && member.post.is_separated;
        if self.work >= FIRST_TRY
            && self.members.iter().any(is_plain)
            && self.members.iter().all(|one| one.life == u64::MAX)
        {
            self.tries += 1;
            let style = [BOLD, PUNCTUAL, Style { boldness: 4, ..CAREFUL }][self.tries as usize % 3];
            let life = luby(self.tries) * FIRST_TRY.max(300 * self.space.size() as u64);
            self.enlist(post(0, Style { noise: 1.0, ..style }), life);
        }
    }

    /// Does a little work.
    pub fn step(&mut self) -> Sought {
        self.recruit();
        let Some(member) = self.members.iter_mut().min_by_key(|member| member.clock) else { return Sought::Dry };
        let (before, post) = (member.search.work(), member.post);
        let found = member.search.step();
        let spent = member.search.work() - before;
        member.clock += spent * post.price;
        self.work += spent;
        if let Some(partial) = member.search.nearest.take()
            && self.nearest.as_ref().is_none_or(|known| partial.0 < known.0)
        {
            self.nearest = Some(partial);
        }
        self.was_squeezed |= member.search.cursor.was_squeezed;
        match found {
            Found::Plan(loss) => {
                let order = Order::of(&member.search.cursor, loss, if post.is_separated { self.epsilon } else { 0.0 });
                return Sought::Order(self.separated(&order).unwrap_or(order));
            }
            Found::Dry => {
                // The styles differ only in the order in which they go through the same states.
                let is_alike = |other: &Post| (other.reading, other.is_separated) == (post.reading, post.is_separated);
                self.dismiss(|member| is_alike(&member.post));
                self.joined += POSTS.iter().skip(self.joined).take_while(|other| is_alike(other)).count();
            }
            Found::Nothing => self.dismiss(|member| member.search.work() > member.life),
        }
        Sought::Nothing
    }

    fn separated(&self, order: &Order) -> Option<Order> {
        let mut cursor = Cursor::new(&self.space.model, self.epsilon).filter(|_| order.epsilon < self.epsilon)?;
        order.steps.iter().all(|&step| cursor.push(step)).then_some(())?;
        let loss = cursor.outcome(&self.space.model.goal)?;
        Some(Order::of(&cursor, loss, self.epsilon))
    }

    /// From now on it only looks for orders that keep the separation.
    pub fn insist(&mut self) {
        self.may_touch = false;
        self.dismiss(|member| !member.post.is_separated);
    }
}
