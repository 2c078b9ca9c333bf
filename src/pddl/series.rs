//! A table of values over time, as timed initial fluents and literals.

use super::model::{Constant, Effect, FunctionId, Phase, PredicateId, Range, Term, TimedEffect, TypeId, Update};
use super::reader::Reader;
use super::sheet::{Cell, Sheet};
use super::symbols::with_arity;
use super::{Diagnostic, Severity, Source, canonical};
use rustc_hash::FxHashMap;

/// A file's faults after this many are not looked for.
const MOST_FAULTS: usize = 20;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Symbol {
    Function(FunctionId),
    Predicate(PredicateId),
}

/// A ground fluent or fact.
type Column = (Symbol, Vec<Constant>);

fn fault(cell: &Cell, message: impl Into<String>) -> Diagnostic {
    Diagnostic::new(Severity::Error, cell.span, message)
}

pub fn term(constant: Constant) -> Term {
    match constant {
        Constant::Object(id) => Term::Object(id),
        Constant::Integer(value) => Term::Number(value.into()),
    }
}

fn column_of(effect: &Effect) -> Option<Column> {
    let (symbol, terms) = match effect {
        Effect::Add(id, terms) | Effect::Delete(id, terms) => (Symbol::Predicate(*id), terms),
        Effect::Update(_, id, terms, _) => (Symbol::Function(*id), terms),
        _ => return None,
    };
    Some((symbol, terms.iter().filter_map(Term::constant).collect()))
}

impl Reader {
    fn member(&self, word: &str, id: TypeId) -> Result<Constant, String> {
        let kind = &self.model.types[id.index()];
        let constant =
            self.objects.get(word).map(|&id| Constant::Object(id)).or(word.parse().ok().map(Constant::Integer));
        constant
            .filter(|&one| kind.members.contains(one))
            .ok_or_else(|| format!("`{word}` is no object of type `{}`", kind.name))
    }

    /// `(load b1)`, `load b1` or `load(b1)`.
    fn ground_name(&self, text: &str) -> Result<Column, (String, Option<String>)> {
        let words: Vec<String> = text
            .split(|c: char| "(),".contains(c) || c.is_whitespace())
            .filter(|word| !word.is_empty())
            .map(canonical)
            .collect();
        let Some((name, arguments)) = words.split_first() else {
            return Err(("this column has no heading".to_owned(), None));
        };
        let function = with_arity(&self.functions, name, arguments.len())
            .map(|id| (Symbol::Function(id), &self.model.functions[id.index()].parameters));
        let predicate = with_arity(&self.predicates, name, arguments.len())
            .map(|id| (Symbol::Predicate(id), &self.model.predicates[id.index()].parameters));
        match function.or(predicate) {
            Some((symbol, _))
                if name.starts_with('@')
                    || matches!(symbol, Symbol::Predicate(id) if self.derived.contains(&id))
                    || matches!(symbol, Symbol::Function(id) if self.named.contains_key(&id)) =>
            {
                Err((format!("`{name}` is computed, so a column cannot set it"), None))
            }
            Some((symbol, types)) => {
                let members = arguments.iter().zip(types).map(|(word, &id)| self.member(word, id));
                Ok((symbol, members.collect::<Result<_, _>>().map_err(|cause| (cause, None))?))
            }
            None => match self.model.signatures.get(name) {
                Some(signature) => Err((format!("the column `{text}` does not fit `{signature}`"), None)),
                None => Err((
                    format!("the column `{text}` is no fluent of the model"),
                    self.nearest(name, &self.functions, &[]).or(self.nearest(name, &self.predicates, &[])),
                )),
            },
        }
    }

    /// A heading may end in a unit, in brackets or parentheses.
    fn column(&self, cell: &Cell) -> Result<Column, Diagnostic> {
        let text = cell.text.split('[').next().unwrap_or_default().trim();
        let without_unit = text.rsplit_once('(').and_then(|(name, _)| self.ground_name(name).ok());
        self.ground_name(text).or_else(|cause| without_unit.ok_or(cause)).map_err(|(message, meant)| {
            let mut fault = fault(cell, message);
            fault.suggest(meant);
            fault
        })
    }

    fn entry(&self, sheet: &Sheet, (symbol, arguments): &Column, cell: &Cell) -> Result<Effect, Diagnostic> {
        let (terms, word) = (arguments.iter().copied().map(term).collect(), canonical(&cell.text));
        let id = match (*symbol, word.as_str()) {
            (Symbol::Function(id), _) => id,
            (Symbol::Predicate(id), "true") => return Ok(Effect::Add(id, terms)),
            (Symbol::Predicate(id), "false") => return Ok(Effect::Delete(id, terms)),
            (Symbol::Predicate(id), _) => {
                return match sheet.number(cell) {
                    Ok(1.0) => Ok(Effect::Add(id, terms)),
                    Ok(0.0) => Ok(Effect::Delete(id, terms)),
                    _ => Err(fault(cell, "expected 1, 0, true or false")),
                };
            }
        };
        let value = match self.model.functions[id.index()].range {
            Range::Object(kind) => term(self.member(&word, kind).map_err(|cause| fault(cell, cause))?),
            Range::Real => Term::Number(sheet.number(cell)?),
            Range::Integer(low, high) => match sheet.number(cell)? {
                value if value.fract() == 0.0 && (low.into()..=high.into()).contains(&value) => Term::Number(value),
                _ => return Err(fault(cell, format!("the value must be an integer from {low} to {high}"))),
            },
        };
        Ok(Effect::Update(Update::Assign, id, terms, value))
    }

    /// The header is the last row above the numbers that names a fluent, so that a row of units may follow it.
    fn columns(&self, sheet: &Sheet, faults: &mut Vec<Diagnostic>) -> Vec<Option<Column>> {
        let mut rows = sheet.above.iter().rev().filter(|row| row.len() > 1);
        let header = rows.clone().find(|row| row[1..].iter().any(|cell| self.column(cell).is_ok())).or(rows.next());
        let mut columns = Vec::new();
        for cell in header.into_iter().flat_map(|header| &header[1..]) {
            let column =
                (!cell.text.is_empty()).then(|| self.column(cell).map_err(|fault| faults.push(fault)).ok()).flatten();
            faults.extend(
                (column.is_some() && columns.contains(&column))
                    .then(|| fault(cell, "an earlier column has the same fluent")),
            );
            columns.push(column);
        }
        columns
    }

    fn entries(&self, sheet: &Sheet, faults: &mut Vec<Diagnostic>) -> Vec<TimedEffect> {
        let (columns, mut effects, mut last) = (self.columns(sheet, faults), Vec::new(), None::<(f64, &Cell)>);
        let is_readable = faults.is_empty();
        for row in sheet.rows.iter().filter(|_| is_readable) {
            let time = sheet.check_width(row, 1 + columns.len()).and_then(|()| match last {
                _ if row[0].text.is_empty() => Err(fault(&row[row.len() - 1], "this row has no time")),
                _ if sheet.number(&row[0])? < 0.0 => Err(fault(&row[0], "a time cannot come before 0")),
                Some((time, cell)) if sheet.number(&row[0])? <= time => {
                    Err(fault(&row[0], format!("times have to rise, and `{}` follows `{}`", row[0].text, cell.text)))
                }
                _ => sheet.number(&row[0]),
            });
            let time = time.map_err(|fault| faults.push(fault)).ok();
            last = time.map(|time| (time, &row[0])).or(last);
            for (cell, column) in row[1..].iter().zip(&columns).filter(|one| !one.0.text.is_empty()) {
                let effect = column.as_ref().map_or_else(
                    || Err(fault(cell, "this value's column has no heading")),
                    |column| self.entry(sheet, column, cell),
                );
                let effect = effect.map_err(|fault| faults.push(fault)).ok();
                effects.extend(time.zip(effect).map(|(time, effect)| TimedEffect {
                    time,
                    phase: Phase::At,
                    effect,
                    span: cell.span,
                }));
            }
            if faults.len() > MOST_FAULTS {
                break;
            }
        }
        effects
    }

    /// What a series gives at time 0 takes the place of what `:init` has.
    fn set_initially(&mut self, effect: Effect) {
        let (model, arguments) = (&mut self.model, column_of(&effect).map(|column| column.1).unwrap_or_default());
        match effect {
            Effect::Update(_, id, _, value) => {
                model.initial_values.retain(|old| (old.0, &old.1) != (id, &arguments));
                model.initial_values.push((id, arguments, value));
            }
            Effect::Add(id, _) => model.initial_facts.push((id, arguments)),
            Effect::Delete(id, _) => model.initial_facts.retain(|old| (old.0, &old.1) != (id, &arguments)),
            _ => {}
        }
    }

    /// The first of the files has the number `first_file`.
    pub fn series(&mut self, sources: &[Source], first_file: u8) {
        let key = |timed: &TimedEffect| Some((timed.time.abs().to_bits(), column_of(&timed.effect)?));
        let stated = self.model.timed.iter().filter(|_| !sources.is_empty());
        let mut known: FxHashMap<_, Effect> =
            stated.filter_map(|timed| Some((key(timed)?, timed.effect.clone()))).collect();
        for (source, file) in sources.iter().zip(first_file..) {
            let mut faults = Vec::new();
            let sheet = Sheet::read(source, file).map_err(|fault| faults.push(fault));
            for timed in sheet.map(|sheet| self.entries(&sheet, &mut faults)).unwrap_or_default() {
                match key(&timed).and_then(|key| known.insert(key, timed.effect.clone())) {
                    Some(other) if other != timed.effect => {
                        faults.push(Diagnostic::new(
                            Severity::Error,
                            timed.span,
                            "another file gives this another value at this time",
                        ));
                    }
                    Some(_) => {}
                    None if timed.time == 0.0 => self.set_initially(timed.effect),
                    None => self.model.timed.push(timed),
                }
            }
            faults.into_iter().for_each(|fault| self.add(fault));
        }
    }
}
