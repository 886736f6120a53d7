//! `smms loadtest --group`: the test on a running server.

use std::{
    fs::File,
    path::{Path, PathBuf},
};

use smms_fleetfile::{CausedEvent, read_caused_events};
use smms_loadtest::acceptance::{FieldTest, Plan, Report, run_in_field};
use smms_model::{Component, GroupName, Invalid, Version};
use tokio::task::block_in_place;

use crate::{exit::Failure, global::Global, input::refuse_file, output::note, zone::LocalZone};

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "On a running server (--server or --dir)")]
pub(super) struct FieldArgs {
    /// Test this group's meters, and touch no others
    #[arg(long, value_name = "GROUP", conflicts_with_all = ["meters", "network", "find_limit", "no_retries", "no_priorities"])]
    pub(super) group: Option<GroupName>,
    /// Let it override load, disconnect supplies and set emergency limits, and put them back
    #[arg(long, requires = "group")]
    allow_switching: bool,
    /// Let it change one setting, and put it back
    #[arg(long, requires = "group")]
    allow_settings: bool,
    /// Upgrade the whole group to this registered image. That cannot be put back
    #[arg(long, requires = "group", value_name = "COMPONENT:VERSION", value_parser = image)]
    group_image: Option<(Component, Version)>,
    /// Upgrade single meters to this one, of another component
    #[arg(long, requires = "group", value_name = "COMPONENT:VERSION", value_parser = image)]
    image: Option<(Component, Version)>,
    /// An engineer's log of the events that were caused: CSV with meter or nmi, kind and time.
    /// It is read again at the end
    #[arg(long, requires = "group", value_name = "FILE")]
    events: Option<PathBuf>,
}

fn image(text: &str) -> Result<(Component, Version), Invalid> {
    let both = text.split_once(':').ok_or_else(|| Invalid::new("Write it like meter:2.1.0."))?;
    Ok((both.0.parse()?, both.1.parse()?))
}

impl FieldArgs {
    pub(super) async fn run(
        &self,
        group: &GroupName,
        plan: &Plan,
        global: &Global,
    ) -> Result<Report, Failure> {
        let client = global.connect().await?;
        let (_, zone) = global.time_and_zone(&client).await?;
        let zone = zone.as_ref();
        let read =
            self.events.as_deref().map(|it| move || log(it, zone).map_err(|it| it.to_string()));
        let test = FieldTest {
            group: group.clone(),
            allow_switching: self.allow_switching,
            allow_settings: self.allow_settings,
            group_image: self.group_image,
            image: self.image,
            events: read.as_ref().map(|it| it as _),
            interrupt: super::interrupt(),
            progress: &|line| note(line),
        };
        Ok(block_in_place(|| run_in_field(plan, &test, client))?)
    }
}

fn log(path: &Path, zone: Option<&LocalZone>) -> Result<Vec<CausedEvent>, Failure> {
    let file = File::open(path).map_err(|cause| Failure::unreadable(path, &cause))?;
    let check = |time| zone.map_or(Ok(()), |zone| zone.check_unambiguous("time", time));
    read_caused_events(file, &check).map_err(|bad| refuse_file(&path.display().to_string(), &bad))
}
