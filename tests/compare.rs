//! `hyplan compare`: rows, resumption, shards and escaping.

mod common;

use common::{Folder, bundled};

fn folder() -> Folder {
    let folder = Folder::task("(:predicates (p)) (:action a :effect (p))", "(:goal (p))");
    folder.write("second.pddl", folder.read("problem.pddl"));
    folder
}

fn column(folder: &Folder, results: &str, name: &str) -> Vec<serde_json::Value> {
    folder.json(&format!("{results}/results.json"))["rows"]
        .as_array()
        .unwrap()
        .iter()
        .map(|row| row[name].clone())
        .collect()
}

#[test]
fn a_faulty_planner_costs_one_row_and_names_stay_text() {
    let folder = folder();
    folder.write(
        "suite.toml",
        r#"time-limit = 5
        task = [{ paths = ["domain.pddl", "problem.pddl"] }]
        grid = { heuristic = ["aibr", "blind"] }
        setting = [
            { name = "=a<b>&_|", command = "echo (a)" }, { name = "wrong", command = "echo (b)" },
            { name = "dies", command = "sh -c 'kill -9 $$'" }, { name = "slow", command = "sleep 600" },
        ]"#,
    );
    folder.run(["compare", "suite.toml", "--jobs", "3"]).exits(0);
    assert_eq!(column(&folder, "results", "outcome"), ["valid", "valid", "valid", "invalid", "crash", "out-of-time"]);
    for (file, text) in [
        ("results.csv", ",'=a<b>"),
        ("table.md", r"=a&#60;b&#62;&#38;\_\|"),
        ("table.tex", r"\textgreater{}\&\_"),
        ("cactus.svg", "=a&lt;b&gt;&amp;"),
    ] {
        assert!(folder.read(&format!("results/{file}")).contains(text), "{file}");
    }
    folder.run(["compare", ".", "--heuristic", "magic"]).exits(2).says("crpg-smt");
}

#[test]
fn a_killed_comparison_resumes_without_losing_or_repeating_a_row() {
    let folder = folder();
    // The second run kills the comparison, once.
    folder
        .write("planner.sh", "echo run >> calls; [ $(wc -l < calls) -ne 2 ] || { kill -9 $PPID; exit 1; }; echo '(a)'");
    let arguments = ["compare", ".", "--planner", "other=sh planner.sh"];
    folder.run(arguments).exits(-1);
    folder.run(arguments).exits(0);
    assert_eq!(column(&folder, "results", "outcome"), ["valid"; 4]);
    assert_eq!(folder.read("calls").lines().count(), 3);
}

#[test]
fn shards_merge_into_the_whole_and_the_slurm_script_runs_them() {
    let folder = folder();
    for (shard, out) in [("1/2", "one"), ("2/2", "two")] {
        folder.run(["compare", ".", "--search", "gbfs,bfs", "--shard", shard, "--out", out]).exits(0);
    }
    folder.run(["compare", "--merge", "two", "one", "one"]).exits(0);
    assert_eq!(column(&folder, "results", "order"), [0, 1, 2, 3]);
    folder.write(
        "job.sh",
        folder.run(["compare", ".", "--search", "gbfs,bfs", "--out", "it's $HOME", "--slurm", "2"]).exits(0).stdout,
    );
    for task in ["1", "2"] {
        assert!(
            std::process::Command::new("sh")
                .arg(folder.path("job.sh"))
                .env("SLURM_ARRAY_TASK_ID", task)
                .output()
                .unwrap()
                .status
                .success()
        );
    }
    assert_eq!(column(&folder, "it's $HOME", "key"), column(&folder, "results", "key"));
}

/// What the Slurm script of a comparison asks for, less its unit.
fn slurm_request(folder: &Folder, resource: &str, arguments: &[&str]) -> u64 {
    let script = folder.run(["compare", "--slurm", "2"].iter().chain(arguments)).exits(0).stdout;
    let request = script.lines().find_map(|line| line.strip_prefix(&format!("#SBATCH --{resource}=")));
    request.unwrap().trim_end_matches('M').parse().unwrap()
}

#[test]
fn slurm_is_asked_for_the_threads_of_the_widest_run_in_each_job() {
    let folder = folder();
    folder.write("suite.toml", r#"task = [{ paths = ["."], flags = "--threads 5" }]"#);
    for (arguments, cpus) in [
        (&[".", "--jobs", "3"][..], 3),
        (&[".", "--jobs", "3", "--grid", "threads=1,4,2"], 12),
        (&[".", "--setting", "wide=--threads 6"], 6),
        (&[".", "--planner", "other=other --threads=7 {domain}"], 7),
        (&["suite.toml"], 5),
        (&["suite.toml", "--setting", "narrow=--threads 2"], 2),
    ] {
        assert_eq!(slurm_request(&folder, "cpus-per-task", arguments), cpus, "{arguments:?}");
    }
}

#[test]
fn slurm_is_asked_for_the_memory_of_runs_or_of_their_validation() {
    for (limit, megabytes) in [("100", 3 * 1024 + 256), ("2000", 3 * 2000 + 256)] {
        assert_eq!(slurm_request(&folder(), "mem", &[".", "--jobs", "3", "--memory-limit", limit]), megabytes);
    }
}

#[test]
fn slurm_is_asked_for_the_time_of_runs_and_of_their_validation() {
    // Ten runs, on two shards of two jobs, take three rounds of one minute to plan and five to validate.
    let arguments = [".", "--grid", "seed=1,2,3,4,5", "--jobs", "2", "--time-limit", "59"];
    assert_eq!(slurm_request(&folder(), "time", &arguments), 3 * (1 + 5) + 10);
}

#[test]
fn stored_results_of_format_1_open() {
    let folder = Folder::empty();
    folder
        .run(["compare", "--merge", bundled("tests/fixtures/results-1").to_str().unwrap()])
        .exits(0)
        .says("| zermelo | default | 1/1 |");
}

#[test]
fn runs_are_judged_by_cost_against_the_best_or_a_known_one() {
    let folder = Folder::task(
        "(:predicates (done)) (:functions (gain))
         (:action good :precondition (not (done)) :effect (and (done) (increase (gain) 8)))
         (:action poor :precondition (not (done)) :effect (and (done) (increase (gain) 2)))",
        "(:init (= (gain) 0)) (:goal (done)) (:metric maximize (gain))",
    );
    let peers = ["--planner", "poor=echo (poor)", "--planner", "none=true", "--setting", "any=--anytime"];
    let compare =
        |more: &[&'static str]| folder.run([&["compare", "domain.pddl", "problem.pddl"], &peers[..], more].concat());
    compare(&[]).exits(0).says("| Cost | Bound | Quality |").says("| 2 | - | 0.250 |");
    assert_eq!(column(&folder, "results", "quality"), [1.0, 0.25, 0.0]);
    let tower = ["domain", "instances/day"].map(|name| bundled(&format!("domains/water-tower/{name}.pddl")));
    folder.run(["compare", tower[0].to_str().unwrap(), tower[1].to_str().unwrap(), "--out", "tower"]).exits(0);
    assert!((4.19..=4.2).contains(&column(&folder, "tower", "bound")[0].as_f64().unwrap()));
    assert!(
        folder.read("results/cost.svg").contains("<polyline")
            && folder.read("results/results.csv").lines().count() == 4
    );

    let family = column(&folder, "results", "family")[0].as_str().unwrap().to_owned();
    folder.write("known.csv", format!("Task;Cost;Family\r\nproblem;16,0;{family}\r\n"));
    compare(&["--known", "known.csv"]).exits(0);
    assert_eq!(column(&folder, "results", "quality"), [0.5, 0.125, 0.0]);
    folder.write("known.csv", "family,task,cost\na,b,cheap\n");
    compare(&["--known", "known.csv"]).exits(31).says("known.csv:2: `cheap` is not a number");
}

#[test]
fn a_plan_is_validated_with_the_data_that_it_was_made_with() {
    let folder =
        Folder::task("(:functions (x)) (:action a :effect (increase (x) 0))", "(:init (= (x) 0)) (:goal (>= (x) 1))");
    for (time, rows) in [(2.0, 1), (3.0, 2)] {
        folder.write("x.csv", format!("time,x\n{time},1\n"));
        folder.run(["compare", "domain.pddl", "problem.pddl", "--setting", "data=--series x.csv"]).exits(0);
        assert_eq!(column(&folder, "results", "cost"), [time]);
        assert_eq!(folder.path("results/runs").read_dir().unwrap().count(), 3 * rows);
    }
}
