//! Plans for a real plant: optima that do not depend on the seed, uncertain values, tables, named expressions and the controller.

#[path = "../common/mod.rs"]
mod common;
mod controller;
mod named;
mod optima;
mod tables;
mod varied;
