//! One context of Z3 with one solver or optimiser, and the terms that are built in it.

use super::library::{Library, Object, library, text};
use crate::{Bounds, Formula, Row};
use num_rational::BigRational;
use num_traits::ToPrimitive;
use std::ffi::{CStr, CString};
use std::ptr::null_mut;
use std::time::Duration;

/// Calls a function of Z3 in a session's context.
macro_rules! z3 {
    ($session:expr, $name:ident($($argument:expr),*)) => {
        // SAFETY: the context lives as long as the session, and stays on its thread. Each object that is passed was
        // made in it, and is held by a count or is the last that it returned.
        unsafe { ($session.library.$name)($session.context $(, $argument)*) }
    };
}

#[derive(Clone, Copy, PartialEq)]
pub enum Engine {
    Solver,
    Optimiser,
}

/// What a float stands for.
#[derive(Clone, Copy, PartialEq)]
pub enum Numbers {
    /// Its exact value.
    Binary,
    /// Its shortest decimal. The binary fraction of 0.1 makes the simplex method work with vast numbers.
    Decimal,
}

/// A term. It is valid until the session is next told to `forget`.
#[derive(Clone, Copy, PartialEq)]
pub struct Term(Object);

#[derive(Clone, Copy, PartialEq)]
pub enum Decision {
    Satisfiable,
    Unsatisfiable,
    Unknown,
}

pub struct Session {
    library: &'static Library,
    context: Object,
    kind: Engine,
    engine: Object,
    numbers: Numbers,
    /// Every term that holds a count.
    terms: Vec<Object>,
    /// That of the last check, if it was satisfiable.
    model: Object,
    /// Z3 has refused a call, so nothing that it says can be relied on.
    has_failed: bool,
}

impl Session {
    pub fn new(kind: Engine, numbers: Numbers) -> Option<Self> {
        let library = library().ok()?;
        // SAFETY: the configuration is deleted once it has been used.
        let context = unsafe {
            let configuration = (library.mk_config)();
            let context = (library.mk_context_rc)(configuration);
            (library.del_config)(configuration);
            Some(context).filter(|context| !context.is_null())?
        };
        let mut this = Self {
            library,
            context,
            kind,
            engine: null_mut(),
            numbers,
            terms: Vec::new(),
            model: null_mut(),
            has_failed: false,
        };
        // The default handler ends the process.
        z3!(this, set_error_handler(null_mut()));
        this.engine = if kind == Engine::Solver { z3!(this, mk_solver()) } else { z3!(this, mk_optimize()) };
        if kind == Engine::Solver {
            z3!(this, solver_inc_ref(this.engine))
        } else {
            z3!(this, optimize_inc_ref(this.engine))
        }
        Some(this)
    }

    fn note_failure(&mut self) {
        self.has_failed |= z3!(self, get_error_code()) != 0;
    }

    fn keep(&mut self, term: Object) -> Term {
        assert!(!term.is_null(), "Z3 has run out of memory");
        z3!(self, inc_ref(term));
        self.terms.push(term);
        Term(term)
    }

    /// Lets go of all terms. Those that have been asserted live on in the engine.
    pub fn forget(&mut self) {
        std::mem::take(&mut self.terms).into_iter().for_each(|term| z3!(self, dec_ref(term)));
    }

    /// Sets the time limit, and other whole parameters.
    pub fn configure(&mut self, milliseconds: u32, others: &[(&CStr, u32)]) {
        let parameters = z3!(self, mk_params());
        z3!(self, params_inc_ref(parameters));
        for &(name, value) in [(c"timeout", milliseconds)].iter().chain(others) {
            let name = z3!(self, mk_string_symbol(name.as_ptr()));
            z3!(self, params_set_uint(parameters, name, value));
        }
        // By default Z3 takes over SIGINT while it runs, and the caller would never see it.
        let name = z3!(self, mk_string_symbol(c"ctrl_c".as_ptr()));
        z3!(self, params_set_bool(parameters, name, false));
        match self.kind {
            Engine::Solver => z3!(self, solver_set_params(self.engine, parameters)),
            Engine::Optimiser => z3!(self, optimize_set_params(self.engine, parameters)),
        }
        z3!(self, params_dec_ref(parameters));
    }

    fn constant(&mut self, index: usize, is_real: bool) -> Term {
        let name = z3!(self, mk_int_symbol(index as i32));
        let sort = if is_real { z3!(self, mk_real_sort()) } else { z3!(self, mk_bool_sort()) };
        self.keep(z3!(self, mk_const(name, sort)))
    }

    pub fn column(&mut self, index: usize) -> Term {
        self.constant(3 * index, true)
    }

    pub fn flag(&mut self, index: usize) -> Term {
        self.constant(3 * index + 1, false)
    }

    /// A flag that no formula names.
    pub fn guard(&mut self, index: usize) -> Term {
        self.constant(3 * index + 2, false)
    }

    fn number(&mut self, value: f64) -> Option<Term> {
        let digits = match self.numbers {
            _ if !value.is_finite() => return None,
            Numbers::Binary if value.fract() != 0.0 || value.abs() > 1e15 => {
                BigRational::from_float(value)?.to_string()
            }
            _ => (value + 0.0).to_string(),
        };
        let (digits, sort) = (CString::new(digits).ok()?, z3!(self, mk_real_sort()));
        Some(self.keep(z3!(self, mk_numeral(digits.as_ptr(), sort))))
    }

    pub fn not(&mut self, term: Term) -> Term {
        self.keep(z3!(self, mk_not(term.0)))
    }

    pub fn junction(&mut self, conjunctive: bool, parts: &[Term]) -> Term {
        let parts: Vec<Object> = parts.iter().map(|part| part.0).collect();
        let (count, parts) = (parts.len() as u32, parts.as_ptr());
        self.keep(if conjunctive { z3!(self, mk_and(count, parts)) } else { z3!(self, mk_or(count, parts)) })
    }

    pub fn at_most(&mut self, left: Term, right: Term) -> Term {
        self.keep(z3!(self, mk_le(left.0, right.0)))
    }

    /// `None` if a coefficient is not finite.
    pub fn sum(&mut self, terms: impl Iterator<Item = (usize, f64)>) -> Option<Term> {
        let mut products = vec![self.number(0.0)?.0];
        for (index, coefficient) in terms {
            let factors = [self.number(coefficient)?.0, self.column(index).0];
            products.push(self.keep(z3!(self, mk_mul(2, factors.as_ptr()))).0);
        }
        Some(self.keep(z3!(self, mk_add(products.len() as u32, products.as_ptr()))))
    }

    pub fn within(&mut self, term: Term, bounds: Bounds) -> Term {
        let above = self.number(bounds.low).map(|low| self.at_most(low, term));
        let below = self.number(bounds.high).map(|high| self.at_most(term, high));
        self.junction(true, &above.into_iter().chain(below).collect::<Vec<_>>())
    }

    pub fn row(&mut self, row: &Row) -> Term {
        match self.sum(row.terms.iter().copied()) {
            Some(sum) => self.within(sum, row.bounds),
            // A coefficient that is not finite says nothing that could be relied on.
            None => self.junction(true, &[]),
        }
    }

    pub fn formula(&mut self, formula: &Formula) -> Term {
        match formula {
            Formula::Flag(index, value) => {
                let flag = self.flag(*index);
                if *value { flag } else { self.not(flag) }
            }
            Formula::Row(row) => self.row(row),
            Formula::All(parts) | Formula::Any(parts) => {
                let parts: Vec<Term> = parts.iter().map(|part| self.formula(part)).collect();
                self.junction(matches!(formula, Formula::All(_)), &parts)
            }
            Formula::AtMostOne(indices) => {
                let (mut earlier, mut clauses) = (self.junction(false, &[]), Vec::new());
                for &index in indices {
                    let next = self.flag(index);
                    let both = self.junction(true, &[earlier, next]);
                    clauses.push(self.not(both));
                    earlier = self.junction(false, &[earlier, next]);
                }
                self.junction(true, &clauses)
            }
        }
    }

    pub fn assert(&mut self, term: Term) {
        match self.kind {
            Engine::Solver => z3!(self, solver_assert(self.engine, term.0)),
            Engine::Optimiser => z3!(self, optimize_assert(self.engine, term.0)),
        }
        self.note_failure();
    }

    pub fn bound(&mut self, index: usize, bounds: Bounds) {
        let column = self.column(index);
        let within = self.within(column, bounds);
        self.assert(within);
    }

    /// For an optimiser only.
    pub fn maximise(&mut self, term: Term) {
        z3!(self, optimize_maximize(self.engine, term.0));
        self.note_failure();
    }

    /// Runs `work`, and then takes back what it has asserted.
    pub fn scoped<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        if self.kind == Engine::Solver {
            z3!(self, solver_push(self.engine))
        } else {
            z3!(self, optimize_push(self.engine))
        }
        let result = work(self);
        if self.kind == Engine::Solver {
            z3!(self, solver_pop(self.engine, 1))
        } else {
            z3!(self, optimize_pop(self.engine))
        }
        result
    }

    fn drop_model(&mut self) {
        if !self.model.is_null() {
            z3!(self, model_dec_ref(std::mem::replace(&mut self.model, null_mut())));
        }
    }

    pub fn check(&mut self, assumptions: &[Term]) -> Decision {
        let assumptions: Vec<Object> = assumptions.iter().map(|term| term.0).collect();
        let (count, assumptions, is_solver) =
            (assumptions.len() as u32, assumptions.as_ptr(), self.kind == Engine::Solver);
        let answer = match is_solver {
            true => z3!(self, solver_check_assumptions(self.engine, count, assumptions)),
            false => z3!(self, optimize_check(self.engine, count, assumptions)),
        };
        self.drop_model();
        match answer {
            1 if !self.has_failed => {
                self.model = if is_solver {
                    z3!(self, solver_get_model(self.engine))
                } else {
                    z3!(self, optimize_get_model(self.engine))
                };
                if self.model.is_null() {
                    return Decision::Unknown;
                }
                z3!(self, model_inc_ref(self.model));
                Decision::Satisfiable
            }
            -1 if !self.has_failed => Decision::Unsatisfiable,
            _ => Decision::Unknown,
        }
    }

    /// A term's value in the model of the last check.
    pub fn evaluate(&mut self, term: Term) -> Option<Term> {
        let mut value = null_mut();
        (!self.model.is_null() && z3!(self, model_eval(self.model, term.0, true, &mut value))).then(|| self.keep(value))
    }

    pub fn real(&mut self, term: Term) -> Option<f64> {
        let value = self.evaluate(term)?;
        let digits = z3!(self, get_numeral_string(value.0));
        // SAFETY: Z3 returns a C string.
        unsafe { text(digits) }?.parse::<BigRational>().ok()?.to_f64()
    }

    pub fn truth(&mut self, term: Term) -> Option<bool> {
        let value = self.evaluate(term)?;
        Some(z3!(self, get_bool_value(value.0))).filter(|&truth| truth != 0).map(|truth| truth > 0)
    }

    /// The assumptions that the last check of a solver found at odds.
    pub fn core(&mut self) -> Vec<Term> {
        let core = z3!(self, solver_get_unsat_core(self.engine));
        (0..z3!(self, ast_vector_size(core))).map(|at| Term(z3!(self, ast_vector_get(core, at)))).collect()
    }

    /// The resources that a solver has used.
    pub fn resources(&mut self) -> Option<u64> {
        let statistics = z3!(self, solver_get_statistics(self.engine));
        let statistics = z3!(self, stats_to_string(statistics));
        // SAFETY: Z3 returns a C string.
        let statistics = unsafe { text(statistics) }?;
        statistics
            .split_once(":rlimit-count")?
            .1
            .split(|c: char| !c.is_ascii_digit())
            .find(|word| !word.is_empty())?
            .parse()
            .ok()
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.drop_model();
        self.forget();
        if self.kind == Engine::Solver {
            z3!(self, solver_dec_ref(self.engine))
        } else {
            z3!(self, optimize_dec_ref(self.engine))
        }
        z3!(self, del_context());
    }
}

/// Z3's time-out in milliseconds. Setting it is slow, so it is rounded up to a tenth of a second.
pub fn milliseconds(limit: Duration) -> u32 {
    (limit.as_millis().min(3_600_000) as u32 / 100 + 1) * 100
}
