//! The result of a run, and the files that it is handed over in.

use std::{
    fs::File,
    io::{self, BufWriter, Write},
    path::Path,
};

use smms_model::{Day, Level};

use super::{
    Judgement, Plan, Verdict,
    day::{COMMIT, LEAD, Played},
    html, junit,
    ledger::Ledger,
};

/// Those of section 7 of the specification.
pub(super) const URBAN_LEVELS: usize = 16;

pub struct Report {
    pub(super) plan: Plan,
    pub(super) day: Day,
    pub(super) ledger: Ledger,
    levels: Vec<Judgement>,
}

impl Report {
    pub(super) fn new(plan: &Plan, played: Played) -> Self {
        let chosen = played.monitors.levels.iter().filter(|it| plan.levels.contains(&it.level));
        let levels = chosen.map(|it| Judgement::new(it, &played)).collect();
        Self {
            plan: plan.clone(),
            day: played.monitors.days.first(),
            ledger: played.ledger,
            levels,
        }
    }

    /// The worst of its levels'.
    pub fn verdict(&self) -> Verdict {
        self.levels.iter().map(|it| it.verdict).max().unwrap_or(Verdict::Inconclusive)
    }

    pub fn levels(&self) -> &[Judgement] {
        &self.levels
    }

    /// What the verdict does not cover. It goes wherever the verdict goes.
    pub fn scope(&self) -> String {
        format!(
            "The meters and their network are simulated. This run covers only {} of the \
             {URBAN_LEVELS} urban levels; smms has monitors for {}.",
            self.levels.len(),
            Level::ALL.len()
        )
    }

    pub(super) fn points(&self) -> u32 {
        self.plan.meters.div_ceil(self.plan.network.meters_per_point())
    }

    pub(super) fn assumptions(&self) -> Vec<String> {
        vec![
            "The network's figures are assumptions, not field measurements. The result shows how \
             the head-end behaves on such a network, and nothing about a real one."
                .into(),
            format!(
                "The production head-end and monitors run on a virtual clock and a simulated \
                 disk. Deciding and the link to the collector take no time, a commit takes {} ms, \
                 and nothing crashes.",
                COMMIT.as_millis()
            ),
            "The loads of the levels that were run start together at midnight, beside the routine \
             read, with default priorities and expiries. There is no other traffic. The run ends \
             a day later."
                .into(),
            format!(
                "The fleet is registered {LEAD} before midnight. Meters that get a special read \
                 hold seven days, and the head-end collects the older six before midnight if it \
                 can reach them. The other meters hold one day."
            ),
            "Every targeted meter counts, reachable or not. The simulator's record stops a clock \
             when the answer is committed, or for a group level when the switch moves."
                .into(),
            "The bounds are Wilson's at 95%, and take deliveries as independent. They do not \
             affect a verdict. Below 100,000 meters, a verdict on 99% is mostly chance."
                .into(),
        ]
    }

    /// Writes `report.json`, `report.html`, `junit.xml` and `samples.csv` into a folder that exists.
    pub fn write(&self, folder: &Path) -> io::Result<()> {
        let write = |name, content: &dyn Fn(&mut dyn Write) -> io::Result<()>| {
            let mut file = BufWriter::new(File::create(folder.join(name))?);
            content(&mut file)?;
            file.flush()
        };
        write("report.json", &|out| writeln!(out, "{:#}", self.json()))?;
        write("report.html", &|out| html::write(self, out))?;
        write("junit.xml", &|out| junit::write(self, out))?;
        write("samples.csv", &|out| self.write_samples(out))
    }

    fn write_samples(&self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "level,meter,started_ms,finished_ms")?;
        for trial in self.plan.chosen().flat_map(|level| self.ledger.trials_of(level)) {
            for sample in &trial.samples {
                let serial = self.ledger.sites[sample.meter].serial;
                write!(out, "{},{serial},{},", trial.level, trial.started.as_millis())?;
                match sample.finished {
                    Some(time) => writeln!(out, "{}", time.as_millis())?,
                    None => writeln!(out)?,
                }
            }
        }
        Ok(())
    }
}
