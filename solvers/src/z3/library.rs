//! Loading Z3 on first use, since its 20 MB take longer to link than most tasks take to solve.
//!
//! The `z3` crate calls Z3's C functions by name. Each one that it reaches is defined here, as a stub that forwards to
//! the loaded library. The compiler checks each stub's signature against `z3-sys`, and a missing stub is a link error.

use std::ffi::{OsString, c_int, c_uint};
use std::path::PathBuf;
use std::sync::OnceLock;
use z3_sys::{
    Z3_ast, Z3_ast_vector, Z3_config, Z3_context, Z3_error_handler, Z3_lbool, Z3_model, Z3_optimize, Z3_params,
    Z3_solver, Z3_sort, Z3_sort_kind, Z3_stats, Z3_string, Z3_symbol,
};

/// The environment variable that names the library's file.
const VARIABLE: &str = "HYPLAN_Z3";
const NAMES: [&str; 3] = ["libz3.so.4", "libz3.so", "libz3.dylib"];

macro_rules! forward {
    ($($name:ident($($argument:ident: $kind:ty),*) $(-> $result:ty)?;)*) => {
        #[allow(non_snake_case)]
        struct Library {
            $($name: unsafe extern "C" fn($($kind),*) $(-> $result)?,)*
            _code: libloading::Library,
        }

        impl Library {
            /// # Safety
            /// The file must be Z3.
            unsafe fn open(path: &OsString) -> Result<Self, libloading::Error> {
                // SAFETY: the caller's promise. The functions live as long as `_code`, which is kept with them.
                unsafe {
                    let code = libloading::Library::new(path)?;
                    Ok(Self { $($name: *code.get(stringify!($name).as_bytes())?,)* _code: code })
                }
            }
        }

        $(
            const _: unsafe extern "C" fn($($kind),*) $(-> $result)? = z3_sys::$name;

            #[unsafe(no_mangle)]
            unsafe extern "C" fn $name($($argument: $kind),*) $(-> $result)? {
                let library = library().expect("Z3 is called only once it has been loaded");
                // SAFETY: the caller keeps the contract of the function that this stands for.
                unsafe { (library.$name)($($argument),*) }
            }
        )*
    };
}

forward! {
    Z3_ast_to_string(c: Z3_context, a: Z3_ast) -> Z3_string;
    Z3_ast_vector_dec_ref(c: Z3_context, v: Z3_ast_vector);
    Z3_ast_vector_get(c: Z3_context, v: Z3_ast_vector, i: c_uint) -> Option<Z3_ast>;
    Z3_ast_vector_inc_ref(c: Z3_context, v: Z3_ast_vector);
    Z3_ast_vector_size(c: Z3_context, v: Z3_ast_vector) -> c_uint;
    Z3_dec_ref(c: Z3_context, a: Z3_ast);
    Z3_del_config(c: Z3_config);
    Z3_del_context(c: Z3_context);
    Z3_get_ast_id(c: Z3_context, t: Z3_ast) -> c_uint;
    Z3_get_bool_value(c: Z3_context, a: Z3_ast) -> Z3_lbool;
    Z3_get_full_version() -> Z3_string;
    Z3_get_numeral_decimal_string(c: Z3_context, a: Z3_ast, precision: c_uint) -> Z3_string;
    Z3_get_numeral_small(c: Z3_context, a: Z3_ast, num: *mut i64, den: *mut i64) -> bool;
    Z3_get_sort(c: Z3_context, a: Z3_ast) -> Option<Z3_sort>;
    Z3_get_sort_kind(c: Z3_context, t: Z3_sort) -> Z3_sort_kind;
    Z3_inc_ref(c: Z3_context, a: Z3_ast);
    Z3_is_eq_ast(c: Z3_context, t1: Z3_ast, t2: Z3_ast) -> bool;
    Z3_mk_add(c: Z3_context, num_args: c_uint, args: *const Z3_ast) -> Option<Z3_ast>;
    Z3_mk_and(c: Z3_context, num_args: c_uint, args: *const Z3_ast) -> Option<Z3_ast>;
    Z3_mk_bool_sort(c: Z3_context) -> Option<Z3_sort>;
    Z3_mk_config() -> Option<Z3_config>;
    Z3_mk_const(c: Z3_context, s: Z3_symbol, ty: Z3_sort) -> Option<Z3_ast>;
    Z3_mk_context_rc(c: Z3_config) -> Option<Z3_context>;
    Z3_mk_false(c: Z3_context) -> Option<Z3_ast>;
    Z3_mk_int_symbol(c: Z3_context, i: c_int) -> Option<Z3_symbol>;
    Z3_mk_le(c: Z3_context, t1: Z3_ast, t2: Z3_ast) -> Option<Z3_ast>;
    Z3_mk_mul(c: Z3_context, num_args: c_uint, args: *const Z3_ast) -> Option<Z3_ast>;
    Z3_mk_not(c: Z3_context, a: Z3_ast) -> Option<Z3_ast>;
    Z3_mk_numeral(c: Z3_context, numeral: Z3_string, ty: Z3_sort) -> Option<Z3_ast>;
    Z3_mk_optimize(c: Z3_context) -> Option<Z3_optimize>;
    Z3_mk_or(c: Z3_context, num_args: c_uint, args: *const Z3_ast) -> Option<Z3_ast>;
    Z3_mk_params(c: Z3_context) -> Option<Z3_params>;
    Z3_mk_real_sort(c: Z3_context) -> Option<Z3_sort>;
    Z3_mk_solver(c: Z3_context) -> Option<Z3_solver>;
    Z3_mk_string_symbol(c: Z3_context, s: Z3_string) -> Option<Z3_symbol>;
    Z3_mk_true(c: Z3_context) -> Option<Z3_ast>;
    Z3_model_dec_ref(c: Z3_context, m: Z3_model);
    Z3_model_eval(c: Z3_context, m: Z3_model, t: Z3_ast, model_completion: bool, v: *mut Z3_ast) -> bool;
    Z3_model_inc_ref(c: Z3_context, m: Z3_model);
    Z3_optimize_assert(c: Z3_context, o: Z3_optimize, a: Z3_ast);
    Z3_optimize_check(c: Z3_context, o: Z3_optimize, num_assumptions: c_uint, assumptions: *const Z3_ast) -> Z3_lbool;
    Z3_optimize_dec_ref(c: Z3_context, d: Z3_optimize);
    Z3_optimize_get_model(c: Z3_context, o: Z3_optimize) -> Option<Z3_model>;
    Z3_optimize_inc_ref(c: Z3_context, d: Z3_optimize);
    Z3_optimize_maximize(c: Z3_context, o: Z3_optimize, t: Z3_ast) -> c_uint;
    Z3_optimize_pop(c: Z3_context, d: Z3_optimize);
    Z3_optimize_push(c: Z3_context, d: Z3_optimize);
    Z3_optimize_set_params(c: Z3_context, o: Z3_optimize, p: Z3_params);
    Z3_params_dec_ref(c: Z3_context, p: Z3_params);
    Z3_params_inc_ref(c: Z3_context, p: Z3_params);
    Z3_params_set_bool(c: Z3_context, p: Z3_params, k: Z3_symbol, v: bool);
    Z3_params_set_uint(c: Z3_context, p: Z3_params, k: Z3_symbol, v: c_uint);
    Z3_set_error_handler(c: Z3_context, h: Z3_error_handler);
    Z3_solver_assert(c: Z3_context, s: Z3_solver, a: Z3_ast);
    Z3_solver_check_assumptions(c: Z3_context, s: Z3_solver, num_assumptions: c_uint, assumptions: *const Z3_ast) -> Z3_lbool;
    Z3_solver_dec_ref(c: Z3_context, s: Z3_solver);
    Z3_solver_get_model(c: Z3_context, s: Z3_solver) -> Option<Z3_model>;
    Z3_solver_get_statistics(c: Z3_context, s: Z3_solver) -> Option<Z3_stats>;
    Z3_solver_get_unsat_core(c: Z3_context, s: Z3_solver) -> Option<Z3_ast_vector>;
    Z3_solver_inc_ref(c: Z3_context, s: Z3_solver);
    Z3_solver_pop(c: Z3_context, s: Z3_solver, n: c_uint);
    Z3_solver_push(c: Z3_context, s: Z3_solver);
    Z3_solver_set_params(c: Z3_context, s: Z3_solver, p: Z3_params);
    Z3_sort_to_ast(c: Z3_context, s: Z3_sort) -> Option<Z3_ast>;
    Z3_stats_dec_ref(c: Z3_context, s: Z3_stats);
    Z3_stats_get_double_value(c: Z3_context, s: Z3_stats, idx: c_uint) -> f64;
    Z3_stats_get_key(c: Z3_context, s: Z3_stats, idx: c_uint) -> Z3_string;
    Z3_stats_get_uint_value(c: Z3_context, s: Z3_stats, idx: c_uint) -> c_uint;
    Z3_stats_inc_ref(c: Z3_context, s: Z3_stats);
    Z3_stats_is_uint(c: Z3_context, s: Z3_stats, idx: c_uint) -> bool;
    Z3_stats_size(c: Z3_context, s: Z3_stats) -> c_uint;
}

static LIBRARY: OnceLock<Result<Library, String>> = OnceLock::new();

fn open_first(paths: impl IntoIterator<Item = OsString>) -> Result<Library, String> {
    let mut causes = Vec::new();
    for path in paths {
        // SAFETY: these are the names under which Z3 is installed, or a file that the user has named as Z3.
        match unsafe { Library::open(&path) } {
            Ok(library) => return Ok(library),
            Err(cause) => causes.push(cause.to_string()),
        }
    }
    Err(format!("Z3 cannot be loaded ({}); install it, or name its library in {VARIABLE}", causes.join("; ")))
}

static PREFERRED: OnceLock<PathBuf> = OnceLock::new();

pub fn prefer(path: PathBuf) {
    PREFERRED.get_or_init(|| path);
}

/// Where a package puts Z3, beside the program's own folder. The wheel cannot use `lib`, which `pip install --target` drops.
fn bundled() -> impl Iterator<Item = PathBuf> {
    let root = std::env::current_exe().ok().and_then(|program| Some(program.parent()?.parent()?.to_owned()));
    root.into_iter().flat_map(|root| ["libexec/hyplan", "lib/hyplan"].map(|folder| root.join(folder).join(NAMES[0])))
}

/// The library, from the file that the environment names, or else the first that loads of the program's and the system's.
fn library() -> Result<&'static Library, &'static str> {
    let open = || match std::env::var_os(VARIABLE).filter(|path| !path.is_empty()) {
        Some(path) => open_first([path]),
        None => {
            let own = PREFERRED.get().cloned().into_iter().chain(bundled()).filter(|path| path.is_file());
            open_first(own.map(OsString::from).chain(NAMES.map(OsString::from)))
        }
    };
    LIBRARY.get_or_init(open).as_ref().map_err(String::as_str)
}

/// Loads Z3, or says why it cannot be. Nothing in the `z3` crate may be called until this has succeeded.
pub fn load() -> Result<(), &'static str> {
    library().map(drop)
}
