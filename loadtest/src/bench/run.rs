//! The order of a run's steps, and which of them each benchmark needs.

use std::{path::Path, time::Duration};

use smms_model::Day;
use tokio::sync::watch;

use super::{
    Benchmark::{
        self, Commands, Disk, Export, FleetImport, Group, Memory, Night, Restart, Site, Urgent,
    },
    Figure, Plan,
    collector::Collector,
    commands,
    error::{Error, Result},
    export,
    fleet::Fleet,
    group,
    history::{self, SMALL_FLEET, WEEK},
    import, night,
    process::Process,
    urgent,
};

/// A step that takes longer than this and the next has hung, even in a debug build.
const PATIENCE: Duration = Duration::from_secs(60);
const PATIENCE_PER_METER: Duration = Duration::from_millis(2);

pub(super) struct Run<'a> {
    pub(super) plan: &'a Plan,
    pub(super) progress: &'a dyn Fn(&str),
    pub(super) database: Option<&'a super::database::Scratch>,
    pub(super) scratch: &'a Path,
    pub(super) yesterday: Day,
}

fn figure(benchmark: Benchmark, value: f64, floor: Option<f64>) -> Figure {
    Figure { benchmark, value, floor }
}

impl Run<'_> {
    pub(super) async fn measure(&self) -> Result<Vec<Figure>> {
        let mut figures = Vec::new();
        if self.plan.benchmarks.iter().any(|it| !matches!(it, Restart | Site)) {
            figures = self.one_day().await?;
        }
        if self.wants(Restart) || self.wants(Site) {
            figures.extend(self.one_week().await?);
        }
        figures.retain(|figure| self.wants(figure.benchmark));
        figures.sort_by_key(|figure| figure.benchmark as u8);
        Ok(figures)
    }

    fn wants(&self, benchmark: Benchmark) -> bool {
        self.plan.benchmarks.contains(&benchmark)
    }

    /// The peak of memory is that of the busy server's other benchmarks.
    fn runs(&self, benchmark: Benchmark) -> bool {
        self.wants(benchmark) || self.wants(Memory)
    }

    fn fleet(&self, meters: u32, days: i32) -> Result<Fleet> {
        Fleet::new(meters, self.yesterday - (days - 1), self.yesterday)
    }

    async fn one_day(&self) -> Result<Vec<Figure>> {
        let (fleet, program) = (&self.fleet(self.plan.meters, 1)?, &self.plan.program);
        let bare =
            &Process::bare(program, &self.scratch.join("bare"), self.plan.store.as_deref()).await?;
        let server =
            &Process::server(program, &self.scratch.join("server"), self.plan.store.as_deref())
                .await?;
        let floor = self.floor(FleetImport, async { import::floor(fleet) }).await?;
        let seconds = self.step("Importing the fleet", import::measure(server, fleet)).await?;
        let mut figures = vec![figure(FleetImport, seconds, floor)];
        self.note_peak(server);
        if self.plan.benchmarks.iter().all(|it| matches!(it, FleetImport | Restart | Site)) {
            return Ok(figures);
        }
        // A collector's connecting starts the night, so it comes first whatever is wanted.
        let collector = &self.night((server, bare), fleet, &mut figures).await?;
        if self.runs(Commands) {
            let floor = self.floor(Commands, commands::floor(bare, fleet)).await?;
            let measuring = commands::measure(server, fleet, collector);
            figures.push(figure(
                Commands,
                self.step("Measuring commands", measuring).await?,
                floor,
            ));
            self.note_peak(server);
        }
        // After the commands, which wait for a server with nothing open: a limit leaves its terminate.
        if self.runs(Group) {
            let floor = self.floor(Group, group::floor(bare, fleet)).await?;
            let measuring = group::measure(server, fleet, collector, self.progress);
            figures.push(figure(Group, self.step("Measuring group", measuring).await?, floor));
            self.note_peak(server);
        }
        match server.peak_memory() {
            Some(bytes) => {
                figures.push(figure(Memory, bytes as f64 / f64::from(fleet.count()), None))
            }
            None => (self.progress)("This system has no /proc, so memory is left out."),
        }
        // It is the night's check too.
        if self.wants(Export) || self.wants(Night) {
            let measuring = export::measure(server, fleet, self.scratch);
            let (seconds, bytes) = self.step("Exporting and checking every day", measuring).await?;
            figures.push(figure(
                Export,
                seconds,
                self.floor(Export, export::floor(bare, bytes)).await?,
            ));
            self.note_peak(server);
        }
        Ok(figures)
    }

    async fn night(
        &self,
        (server, bare): (&Process, &Process),
        fleet: &Fleet,
        figures: &mut Vec<Figure>,
    ) -> Result<Collector> {
        let floor = match self.database {
            Some(database) => self.floor(Night, async { database.night_floor(fleet) }).await?,
            None => self.floor(Night, night::floor(bare, fleet)).await?,
        };
        let disk_before = server.disk_bytes()?;
        let (collector, started) = night::start(server, fleet).await?;
        let (reading, mut read) = watch::channel(());
        let night = async {
            let _reading = reading;
            night::committed(server, started).await
        };
        let urgent = async {
            if !self.runs(Urgent) {
                return Ok(None);
            }
            urgent::measure(server, fleet, read.changed()).await.map(Some)
        };
        let measuring = async {
            let (seconds, urgent) = tokio::try_join!(night, urgent)?;
            Ok((seconds, urgent, night::finish(server, started).await?))
        };
        let (seconds, urgent, validated) = self.step("Measuring night", measuring).await?;
        (self.progress)(&format!("  Every day was validated {validated:.1} s after its start."));
        self.note_peak(server);
        let values = fleet.serials.len() * fleet.values_per_meter_day();
        let growth = server.disk_bytes()?.saturating_sub(disk_before);
        figures.push(figure(Night, seconds, floor));
        figures.push(figure(Disk, growth as f64 / values as f64, None));
        if let Some(millis) = urgent {
            let floor = self.floor(Urgent, urgent::floor(server, fleet)).await?;
            figures.push(figure(Urgent, millis, floor));
        }
        Ok(collector)
    }

    /// One store after another, so that the disk holds one at a time.
    async fn one_week(&self) -> Result<[Figure; 2]> {
        let restart_floor = self.floor(Restart, async {
            let fleet = &self.fleet(self.plan.meters, 1)?;
            Ok(history::restart(self.stock("day", fleet).await?, fleet).await?.1)
        });
        let restart_floor = restart_floor.await?;
        let site_floor = self.floor(Site, async {
            let fleet = &self.fleet(SMALL_FLEET, WEEK)?;
            let (server, _) = history::restart(self.stock("small", fleet).await?, fleet).await?;
            history::site(&server, fleet).await
        });
        let site_floor = site_floor.await?;
        let fleet = &self.fleet(self.plan.meters, WEEK)?;
        let server = self.step("Reading a week", self.stock("week", fleet)).await?;
        self.note_peak(&server);
        let (server, seconds) =
            self.step("Measuring restart", history::restart(server, fleet)).await?;
        let millis = self.step("Measuring site", history::site(&server, fleet)).await?;
        self.note_peak(&server);
        Ok([figure(Restart, seconds, restart_floor), figure(Site, millis, site_floor)])
    }

    async fn stock(&self, name: &str, fleet: &Fleet) -> Result<Process> {
        history::stock(&self.plan.program, &self.scratch.join(name), fleet).await
    }

    async fn floor(
        &self,
        benchmark: Benchmark,
        measuring: impl Future<Output = Result<f64>>,
    ) -> Result<Option<f64>> {
        if !self.wants(benchmark) {
            return Ok(None);
        }
        self.step(&format!("Measuring the floor of {}", benchmark.name()), measuring)
            .await
            .map(Some)
    }

    /// Bounds every loop within `work`.
    async fn step<T>(&self, what: &str, work: impl Future<Output = Result<T>>) -> Result<T> {
        (self.progress)(&format!("{what}."));
        let limit = PATIENCE + PATIENCE_PER_METER * self.plan.meters;
        let finished = tokio::time::timeout(limit, work).await;
        finished.map_err(|_| Error::Hung { what: what.to_owned(), limit })?
    }

    fn note_peak(&self, server: &Process) {
        if let Some(bytes) = server.peak_memory() {
            let (megabytes, each) = (bytes / 1_000_000, bytes / u64::from(self.plan.meters));
            (self.progress)(&format!("  Peak memory so far: {megabytes} MB, {each} B a meter."));
        }
    }
}
