//! Runs seeds, and shrinks a plan that fails.
//!
//! Each run has a real process to itself. The engine keeps a little in statics, such as the hash's
//! key, and a crashed server's memory is never freed.

use std::collections::BTreeMap;
use std::env;
use std::process::{Command, Stdio};

use fastrand::Rng;

use crate::operator::{self, regressions};
use crate::plan::{Plan, Topology};
use crate::world::{self, scheduler, trace};

const CHILD: &str = "SIMULATION_RUN";
/// The most runs that shrinking one failure may take.
const MAX_SHRINKS: usize = 80;

#[derive(Clone)]
struct Run {
    topology: Topology,
    seed: u64,
    /// The items of the plan that are left out, by their numbers.
    without: Vec<usize>,
    /// One of [`regressions`], which takes the place of the plan's clients and steps.
    script: &'static str,
}

struct Outcome {
    output: String,
    /// The check that has failed, and how.
    failure: Option<(String, String)>,
}

fn variable(name: &str) -> Option<u64> {
    env::var(name).ok().map(|text| text.parse().unwrap_or_else(|_| panic!("{name} is a number")))
}

fn numbers(list: &str) -> Vec<usize> {
    list.split(',').flat_map(str::parse).collect()
}

impl Run {
    fn left_out(&self) -> String {
        self.without.iter().map(usize::to_string).collect::<Vec<_>>().join(",")
    }

    fn execute(&self, is_verbose: bool) -> Outcome {
        let (Self { topology, seed, script, .. }, without) = (self, self.left_out());
        // Under qemu-user, the kernel cannot start this program by itself.
        let emulator = env::var_os("EMULATOR");
        let mut words = emulator.into_iter().chain([env::current_exe().unwrap().into()]);
        let child = Command::new(words.next().unwrap())
            .args(words)
            .args(["--exact", "child", "--ignored", "--nocapture"])
            // A server takes settings from its environment.
            .env_clear()
            .env(CHILD, format!("{} {seed} {without} {is_verbose} {script}", *topology as usize))
            .stderr(Stdio::inherit())
            .output()
            .unwrap();
        let output = String::from_utf8_lossy(&child.stdout).into_owned();
        let last = output.lines().last().unwrap_or_default();
        let failure = match last.strip_prefix("FAILED ").and_then(|it| it.split_once(": ")) {
            _ if last.starts_with("PASSED") => None,
            Some((check, detail)) => Some((check.into(), detail.into())),
            None => Some(("the process ends in order".into(), child.status.to_string())),
        };
        Outcome { output, failure }
    }

    fn plan(&self) -> Plan {
        Plan::new(self.topology, &mut Rng::with_seed(self.seed), &self.without)
    }

    /// Leaves out ever smaller groups of items, for as long as the same check fails without them.
    fn shrink(mut self, check: &str) -> Self {
        let (mut size, mut runs) = (self.plan().items.len().div_ceil(2), 0);
        while size > 0 {
            let (items, before) = (self.plan().items, self.without.len());
            for group in items.rchunks(size).take(MAX_SHRINKS.saturating_sub(runs)) {
                let mut smaller = self.clone();
                smaller.without.extend(group.iter().map(|(number, _)| number));
                runs += 1;
                if smaller.execute(false).failure.is_some_and(|(failed, _)| failed == check) {
                    self = smaller;
                }
            }
            if size > 1 || self.without.len() == before {
                size /= 2;
            }
        }
        self.without.sort_unstable();
        self
    }

    fn report(&self) -> String {
        let (check, detail) = self.execute(false).failure.expect("a failure replays");
        let (plan, seed, without) = (self.plan(), self.seed, self.left_out());
        format!(
            "\nIt is not so that {check}: {detail}\n{plan}To replay it with its log:\n  \
             TROUPE_TEST_SEED={seed} TROUPE_TEST_WITHOUT={without} cargo test --test simulation {} -- --nocapture\n",
            self.topology.test_name()
        )
    }
}

pub fn run(topology: Topology, default_seeds: u64) {
    let (first, seeds) = (variable("TROUPE_TEST_SEED"), variable("TROUPE_TEST_SEEDS"));
    if let (Some(seed), None) = (first, seeds) {
        let without = numbers(&env::var("TROUPE_TEST_WITHOUT").unwrap_or_default());
        let run = Run { topology, seed, without, script: "" };
        let outcome = run.execute(true);
        println!("{}{}", run.plan(), outcome.output);
        return assert_eq!(outcome.failure, None);
    }
    let (first, seeds) = (first.unwrap_or(0), seeds.unwrap_or(default_seeds));
    let mut totals = BTreeMap::<String, u64>::new();
    for seed in first..first + seeds {
        let run = Run { topology, seed, without: Vec::new(), script: "" };
        let Outcome { output, failure } = run.execute(false);
        if let Some((check, detail)) = failure {
            println!("Seed {seed} fails, and is being shrunk. It is not so that {check}: {detail}");
            panic!("{}", run.shrink(&check).report());
        }
        let counts = output.lines().filter_map(|it| it.strip_prefix("COUNT ")?.split_once(' '));
        counts.for_each(|(n, what)| {
            *totals.entry(what.into()).or_default() += n.parse::<u64>().unwrap()
        });
    }
    println!("{topology:?}: {seeds} seeds from {first} are clean, with {totals:#?}");
    for what in ["acknowledged writes", "audits", "checks of labels", "checks of search"] {
        assert!(totals.contains_key(what), "the runs had no {what}");
    }
}

/// Runs a script's cases, each with the barest plan.
pub fn run_script(topology: Topology, script: &'static str, cases: u64) {
    for seed in 0..cases {
        let mut run = Run { topology, seed, without: Vec::new(), script };
        run.without = run.plan().items.iter().map(|(number, _)| *number).collect();
        assert!(run.execute(false).failure.is_none(), "case {seed}: {}", run.execute(true).output);
    }
}

/// The fingerprint covers every byte that is sent, call to a disk and line of a log, with its time.
/// A long run compares a fiftieth as many seeds as it tries.
pub fn compare_replays() {
    let (first, seeds) = (variable("TROUPE_TEST_SEED"), variable("TROUPE_TEST_SEEDS"));
    let topologies = if seeds.is_some() { &Topology::ALL[..] } else { &[Topology::Replicas] };
    for seed in (first.unwrap_or(100)..).take(seeds.map_or(1, |seeds| seeds.div_ceil(50)) as usize)
    {
        for &topology in topologies {
            let run = Run { topology, seed, without: Vec::new(), script: "" };
            let [once, again] = [(); 2].map(|()| run.execute(false).output);
            assert_eq!(once, again, "{topology:?}, seed {seed}");
        }
    }
}

pub fn child() {
    let Ok(run) = env::var(CHILD) else { return };
    let [topology, seed, without, is_verbose, script] = run.split(' ').collect::<Vec<_>>()[..]
    else {
        panic!("{CHILD} is malformed")
    };
    let (seed, script) = (seed.parse().unwrap(), script.to_owned());
    let mut rng = Rng::with_seed(seed);
    let topology = Topology::ALL[topology.parse::<usize>().unwrap()];
    let plan = Plan::new(topology, &mut rng, &numbers(without));
    println!();
    trace::start(is_verbose == "true");
    world::start(&mut rng);
    scheduler::run(async move {
        match &*script {
            "" => operator::run(plan, rng).await,
            "fault_at_each_sync" => regressions::fault_at_each_sync(plan, seed).await,
            "power_loss_after_an_import" => {
                regressions::power_loss_after_an_import(plan, seed).await
            }
            "write_during_a_failing_start" => regressions::write_during_a_failing_start(plan).await,
            "power_loss_during_an_import" => regressions::power_loss_during_an_import(plan).await,
            other => panic!("there is no script {other}"),
        }
        trace::pass()
    })
}
