//! Control parameters: real numbers that a plan chooses for each use of an action.

use super::declarations::TypeName;
use super::model::TypeId;
use super::reader::Reader;
use super::tree::Node;

impl Reader {
    /// Whether a type, as written, is that of the reals. A model may give the name a meaning of its own.
    fn is_real(&self, kind: &TypeName) -> bool {
        let is_built_in = |name: &str| {
            self.types.get(name).is_none_or(|&id| {
                self.is_numeric(id) && !self.is_integer_type(id) && self.model.types[id.index()].members.count() == 0
            })
        };
        matches!(kind, TypeName::Named(name @ ("number" | "real" | "float"), _) if is_built_in(name))
    }

    /// Binds an action's parameters, and returns the types of its objects. A `number` among them is a control, and
    /// comes before those of `:control`.
    pub fn action_parameters(&mut self, parameters: Option<&Node>, control: Option<&Node>) -> Option<Vec<TypeId>> {
        let [parameters, control] = [parameters, control].map(|node| match node {
            Some(node) => node.list().or_else(|| self.error(node.span, "expected a list of variables")),
            None => Some(&[][..]),
        });
        let (mut reals, objects) =
            self.typed_list(parameters?).into_iter().partition::<Vec<_>, _>(|entry| self.is_real(&entry.1));
        let types = self.bind_typed(objects)?;
        reals.extend(self.typed_list(control?));
        for (node, kind) in reals {
            let Some(name) = node.word().filter(|word| word.len() > 1 && word.starts_with('?')) else {
                return self.error(node.span, "expected a variable, such as `?u`");
            };
            if !(self.is_real(&kind) || matches!(kind, TypeName::Absent)) {
                return self.error(node.span, format!("the control `{name}` must be of type `number`"));
            }
            let known = self.scope.iter().map(|bound| &bound.0).chain(&self.controls);
            if known.map(String::as_str).chain(["?duration"]).any(|other| other == name) {
                return self.error(node.span, format!("`{name}` is already a variable of this action"));
            }
            self.controls.push(name.to_owned());
        }
        Some(types)
    }
}
