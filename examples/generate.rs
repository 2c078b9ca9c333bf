//! Seeded random sets of the bundled domains. Each instance is a bundled one with some initial values drawn afresh.
//!
//!     cargo run --release --example generate -- zermelo|agile-robot|rendezvous COUNT SEED FOLDER

use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use std::path::Path;

/// A fluent, and the range that its initial value is drawn from.
type Draw = (&'static str, f64, f64);

const SETS: [(&str, &str, &[Draw]); 3] = [
    (
        "zermelo",
        "open-sea",
        &[("x", 2500., 7000.), ("y", 2500., 7000.), ("heading", -3.1, 3.1), ("wind-x", -1., 1.), ("wind-y", -1., 1.)],
    ),
    ("agile-robot", "floor-10", &[("vx", 0.5, 1.5), ("vy", -0.7, 0.7)]),
    ("rendezvous", "behind-1000", &[("x", -300., 300.), ("y", -1500., -500.), ("vx", -0.2, 0.2), ("vy", -0.2, 0.2)]),
];

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let usage = "usage: generate zermelo|agile-robot|rendezvous COUNT SEED FOLDER";
    let [set, count, seed, folder]: [String; 4] =
        std::env::args().skip(1).collect::<Vec<_>>().try_into().map_err(|_| usage)?;
    let (_, base, draws) = SETS.into_iter().find(|known| known.0 == set).ok_or(usage)?;
    let (source, folder) = (Path::new(env!("CARGO_MANIFEST_DIR")).join("domains").join(&set), Path::new(&folder));
    if folder.join("domain.pddl").exists() {
        return Err(format!("{} already holds a domain", folder.display()).into());
    }
    let template = std::fs::read_to_string(source.join(format!("instances/{base}.pddl")))?;
    let (count, mut random) = (count.parse::<u32>()?, Xoshiro256PlusPlus::seed_from_u64(seed.parse()?));
    std::fs::create_dir_all(folder.join("instances"))?;
    std::fs::copy(source.join("domain.pddl"), folder.join("domain.pddl"))?;
    for index in 1..=count {
        let mut text = template.replacen(base, &format!("random-{index}"), 1);
        for &(fluent, low, high) in draws {
            let (before, rest) = text.split_once(&format!("(= ({fluent}) ")).ok_or("the template lacks a fluent")?;
            let after = rest.trim_start_matches(|c| c != ')');
            text = format!("{before}(= ({fluent}) {:.3}{after}", random.random_range(low..high));
        }
        std::fs::write(folder.join(format!("instances/random-{index}.pddl")), text)?;
    }
    Ok(())
}
