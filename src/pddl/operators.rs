//! The arithmetic operators and relations: their spelling and their meaning on numbers.
//!
//! NaN stands for an undefined value. Every operator passes it on, and turns an infinite result into it.

macro_rules! operators {
    ($name:ident { $($variant:ident $symbol:literal),* }) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum $name {
            $($variant),*
        }

        impl $name {
            pub const ALL: [Self; [$($symbol),*].len()] = [$(Self::$variant),*];

            pub fn symbol(self) -> &'static str {
                match self {
                    $(Self::$variant => $symbol),*
                }
            }
        }
    };
}

operators!(Unary {
    Negate "-", Sqrt "sqrt", Abs "abs", Exp "exp", Log "log", Sin "sin", Cos "cos", Tan "tan", Asin "asin",
    Acos "acos", Atan "atan", Sinh "sinh", Cosh "cosh", Tanh "tanh"
});
operators!(Binary { Add "+", Subtract "-", Multiply "*", Divide "/", Power "^", Min "min", Max "max", Atan2 "atan2" });
operators!(Relation { Less "<", AtMost "<=", Equal "=", AtLeast ">=", Greater ">" });

#[inline]
fn defined(value: f64) -> f64 {
    if value.is_finite() { value } else { f64::NAN }
}

impl Unary {
    #[inline]
    pub fn apply(self, x: f64) -> f64 {
        match self {
            Self::Negate => -x,
            Self::Sqrt => x.sqrt(),
            Self::Abs => x.abs(),
            Self::Exp => defined(x.exp()),
            Self::Log => defined(x.ln()),
            Self::Sin => x.sin(),
            Self::Cos => x.cos(),
            Self::Tan => x.tan(),
            Self::Asin => x.asin(),
            Self::Acos => x.acos(),
            Self::Atan => x.atan(),
            Self::Sinh => defined(x.sinh()),
            Self::Cosh => defined(x.cosh()),
            Self::Tanh => x.tanh(),
        }
    }
}

impl Binary {
    #[inline]
    pub fn apply(self, x: f64, y: f64) -> f64 {
        defined(match self {
            Self::Add => x + y,
            Self::Subtract => x - y,
            Self::Multiply => x * y,
            Self::Divide => x / y,
            Self::Power if y == 2.0 => x * x,
            _ if x.is_nan() || y.is_nan() => f64::NAN,
            Self::Power => x.powf(y),
            Self::Min => x.min(y),
            Self::Max => x.max(y),
            Self::Atan2 => x.atan2(y),
        })
    }
}

impl Relation {
    /// The relation with its sides exchanged.
    pub fn mirrored(self) -> Self {
        Self::ALL[4 - self as usize]
    }
}
