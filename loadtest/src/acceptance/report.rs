//! The result of a run, and the files that it is handed over in.

use std::{
    fs::File,
    io::{self, BufWriter, Write},
    path::Path,
};

use super::{
    Judgement, Plan, Verdict, html, junit,
    play::Played,
    search::Search,
    setup::{FieldSetup, Setup},
};

pub struct Report {
    pub(super) plan: Plan,
    pub(super) setup: Setup,
    pub(super) played: Played,
    /// The search that this run was the best of.
    pub(super) search: Option<Search>,
    levels: Vec<Judgement>,
}

impl Report {
    pub(super) fn new(plan: &Plan, setup: Setup, played: Played, levels: Vec<Judgement>) -> Self {
        Self { plan: plan.clone(), setup, played, search: None, levels }
    }

    /// The worst of its levels'.
    pub fn verdict(&self) -> Verdict {
        self.levels.iter().map(|it| it.verdict).max().unwrap_or(Verdict::Inconclusive)
    }

    /// Whether every level passed, and all was put back. For a search, whether a load held.
    pub fn is_success(&self) -> bool {
        match (&self.search, &self.setup) {
            (Some(search), _) => search.has_found(),
            (_, Setup::Field(field)) if !field.put_back.failed.is_empty() => false,
            _ => self.verdict() == Verdict::Pass,
        }
    }

    pub fn levels(&self) -> &[Judgement] {
        &self.levels
    }

    /// Whether a simulator kept a record to check the monitors by.
    pub const fn has_record(&self) -> bool {
        self.setup.simulation().is_some()
    }

    /// A search's steps and finding, or what was put back on a running server.
    pub fn remarks(&self) -> Vec<String> {
        let mut remarks = self.search.as_ref().map(Search::lines).unwrap_or_default();
        if let Setup::Field(FieldSetup { skipped, rows_left_out, put_back, .. }) = &self.setup {
            remarks.extend((*skipped > 0).then(|| {
                format!(
                    "Commands not sent, since someone else had a claim on their meters, a site had \
                     gained life support, or the group had changed: {skipped}."
                )
            }));
            remarks.extend((*rows_left_out > 0).then(|| {
                format!(
                    "Rows of the log of events left out, since they are not from the test's first \
                     24 hours: {rows_left_out}."
                )
            }));
            remarks.extend(put_back.lines());
        }
        remarks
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
        for trial in self.plan.chosen().flat_map(|level| self.played.ledger.trials_of(level)) {
            for sample in &trial.samples {
                let serial = self.played.ledger.fleet.sites[sample.meter].serial;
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
