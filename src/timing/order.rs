//! The orderings that causality needs: a happening follows the last ones that it interferes with, and no others.

use crate::task::Use;

/// The uses of one resource that commute with each other, and the group before them.
#[derive(Clone, Default)]
struct Users {
    kind: Option<Use>,
    present: Vec<usize>,
    previous: Vec<usize>,
}

#[derive(Default)]
pub struct Order {
    users: Vec<Users>,
    touched: Vec<usize>,
}

impl Order {
    pub fn restart(&mut self, resources: usize) {
        self.users.resize(resources, Users::default());
        for at in self.touched.drain(..) {
            let users = &mut self.users[at];
            users.kind = None;
            users.present.clear();
            users.previous.clear();
        }
    }

    /// Notes the uses of the next instant, and returns the instants that it must follow, in order.
    pub fn append(&mut self, instant: usize, uses: &[(usize, Use)]) -> Vec<usize> {
        let mut earlier = Vec::new();
        for &(resource, kind) in uses {
            let users = &mut self.users[resource];
            self.touched.extend(users.kind.is_none().then_some(resource));
            if users.kind.is_some_and(|present| present.interferes_with(kind)) {
                std::mem::swap(&mut users.present, &mut users.previous);
                users.present.clear();
            }
            earlier.extend(users.previous.iter().filter(|&&other| other != instant));
            users.kind = Some(kind);
            users.present.push(instant);
        }
        earlier.sort_unstable();
        earlier.dedup();
        earlier
    }
}
