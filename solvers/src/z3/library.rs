//! Z3's C interface, loaded on first use. Its 20 MB take longer to link than most tasks take to solve.

use std::ffi::{CStr, OsString, c_char, c_int, c_uint, c_void};
use std::path::PathBuf;
use std::sync::OnceLock;

/// Any of Z3's objects.
pub type Object = *mut c_void;

/// The environment variable that names the library's file.
const VARIABLE: &str = "HYPLAN_Z3";
const NAMES: [&str; 3] = ["libz3.so.4", "libz3.so", "libz3.dylib"];

macro_rules! interface {
    ($($name:ident($($argument:ty),*) $(-> $result:ty)?;)*) => {
        /// Each function, under its name without `Z3_`.
        pub struct Library {
            $(pub $name: unsafe extern "C" fn($($argument),*) $(-> $result)?,)*
            _code: libloading::Library,
        }

        impl Library {
            /// # Safety
            /// The file must be a Z3 of version 4.8.5 or later, which has these signatures.
            unsafe fn open(path: &OsString) -> Result<Self, libloading::Error> {
                // SAFETY: the caller's promise. The functions live as long as `_code`, which is kept with them.
                unsafe {
                    let code = libloading::Library::new(path)?;
                    Ok(Self { $($name: *code.get(concat!("Z3_", stringify!($name), "\0").as_bytes())?,)* _code: code })
                }
            }
        }
    };
}

interface! {
    get_full_version() -> *const c_char;
    mk_config() -> Object;
    del_config(Object);
    mk_context_rc(Object) -> Object;
    del_context(Object);
    set_error_handler(Object, Object);
    get_error_code(Object) -> c_int;
    inc_ref(Object, Object);
    dec_ref(Object, Object);
    mk_int_symbol(Object, c_int) -> Object;
    mk_string_symbol(Object, *const c_char) -> Object;
    mk_real_sort(Object) -> Object;
    mk_bool_sort(Object) -> Object;
    mk_const(Object, Object, Object) -> Object;
    mk_numeral(Object, *const c_char, Object) -> Object;
    mk_add(Object, c_uint, *const Object) -> Object;
    mk_mul(Object, c_uint, *const Object) -> Object;
    mk_and(Object, c_uint, *const Object) -> Object;
    mk_or(Object, c_uint, *const Object) -> Object;
    mk_le(Object, Object, Object) -> Object;
    mk_not(Object, Object) -> Object;
    get_numeral_string(Object, Object) -> *const c_char;
    get_bool_value(Object, Object) -> c_int;
    mk_params(Object) -> Object;
    params_inc_ref(Object, Object);
    params_dec_ref(Object, Object);
    params_set_uint(Object, Object, Object, c_uint);
    params_set_bool(Object, Object, Object, bool);
    model_inc_ref(Object, Object);
    model_dec_ref(Object, Object);
    model_eval(Object, Object, Object, bool, *mut Object) -> bool;
    ast_vector_size(Object, Object) -> c_uint;
    ast_vector_get(Object, Object, c_uint) -> Object;
    stats_to_string(Object, Object) -> *const c_char;
    mk_solver(Object) -> Object;
    solver_inc_ref(Object, Object);
    solver_dec_ref(Object, Object);
    solver_set_params(Object, Object, Object);
    solver_push(Object, Object);
    solver_pop(Object, Object, c_uint);
    solver_assert(Object, Object, Object);
    solver_check_assumptions(Object, Object, c_uint, *const Object) -> c_int;
    solver_get_model(Object, Object) -> Object;
    solver_get_unsat_core(Object, Object) -> Object;
    solver_get_statistics(Object, Object) -> Object;
    mk_optimize(Object) -> Object;
    optimize_inc_ref(Object, Object);
    optimize_dec_ref(Object, Object);
    optimize_set_params(Object, Object, Object);
    optimize_push(Object, Object);
    optimize_pop(Object, Object);
    optimize_assert(Object, Object, Object);
    optimize_maximize(Object, Object, Object) -> c_uint;
    optimize_check(Object, Object, c_uint, *const Object) -> c_int;
    optimize_get_model(Object, Object) -> Object;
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

/// Where a package puts Z3: in `lib/hyplan` beside the program's own folder.
fn bundled() -> Option<PathBuf> {
    Some(std::env::current_exe().ok()?.parent()?.parent()?.join("lib/hyplan").join(NAMES[0]))
}

/// The library, from the file that the environment names, or else the first that loads of the program's and the system's.
pub fn library() -> Result<&'static Library, &'static str> {
    let open = || match std::env::var_os(VARIABLE) {
        Some(path) => open_first([path]),
        None => {
            let own = PREFERRED.get().cloned().into_iter().chain(bundled()).filter(|path| path.is_file());
            open_first(own.map(OsString::from).chain(NAMES.map(OsString::from)))
        }
    };
    LIBRARY.get_or_init(open).as_ref().map_err(String::as_str)
}

/// A string that Z3 has just returned.
///
/// # Safety
/// The pointer must be null or point to a C string.
pub unsafe fn text(pointer: *const c_char) -> Option<String> {
    // SAFETY: the caller's promise.
    (!pointer.is_null()).then(|| unsafe { CStr::from_ptr(pointer) }.to_string_lossy().into_owned())
}
