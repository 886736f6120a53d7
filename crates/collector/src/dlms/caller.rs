//! One meter's task: its orders, its line while that is open, and what it pushes.

use std::{sync::Arc, time::Duration};

use smms_dlms::{Client, Title};
use smms_model::{
    Loan, Log, PointName, Serial, Trouble, Versions,
    link::{Answer, Notice, NoticeKind, Outcome, Report, RosterMeter, Ticket},
};
use tokio::{
    sync::mpsc::Receiver,
    time::{Instant, sleep_until, timeout, timeout_at},
};
use tracing::{info, warn};

use super::{
    Address, Profile,
    driver::Shared,
    fault::{Fault, Result, sentence},
    image::Remainder,
    lock,
    purse::Purse,
    pushes,
    socket::Socket,
    switching::OwnModes,
    visit::{self, Errand, Visit},
};

/// The node allows a read or a block a minute more, since neither switches anything.
const BULK_ALLOWANCE: Duration = Duration::from_secs(55);
/// A goodbye is not worth keeping an order waiting for.
const RELEASE_TIME: Duration = Duration::from_secs(2);

pub(super) type MeterLine = Box<Client<Socket>>;

pub(super) enum Job {
    /// With when it started.
    Order(Ticket, Instant, Box<Errand>),
    /// A line that says it is this meter's, and the counter that it gave.
    Line(MeterLine, Option<u32>),
    Pushes(Vec<Vec<u8>>),
}

/// What is worth keeping between a meter's tasks.
#[derive(Default)]
pub(super) struct Kept {
    /// With the slot's stamp when they were borrowed.
    pub(super) keys: Option<(u64, Loan)>,
    pub(super) purse: Purse,
    /// Its identity and counter were right when it was last dialled.
    pub(super) is_familiar: bool,
    garbles_lists: bool,
    pub(super) title: Option<Title>,
    /// The counter of its latest push, or of the last under keys that it no longer has.
    pub(super) pushed: Option<u32>,
    pub(super) offset_ms: i32,
    unfinished: Unfinished,
    /// What was last logged of it.
    logged: Option<String>,
}

/// What one visit leaves for the next. Unlike the memo, it outlasts one that fails.
#[derive(Default)]
pub(super) struct Unfinished {
    pub(super) remainder: Remainder,
    pub(super) own_modes: OwnModes,
}

/// What is known of a meter as a job begins.
pub(super) struct Known {
    pub(super) listed: RosterMeter,
    pub(super) point: Arc<PointName>,
    pub(super) stamp: u64,
    pub(super) profile: Arc<Profile>,
    pub(super) address: Option<Address>,
}

pub(super) struct Caller {
    pub(super) shared: Arc<Shared>,
    pub(super) serial: Serial,
    pub(super) kept: Box<Kept>,
    pub(super) line: Option<MeterLine>,
    /// What the line's association was opened with.
    pub(super) opened: Option<(u64, Arc<Profile>)>,
    /// `None` for a line that the meter dialled, which stays open.
    pub(super) dialled: Option<Address>,
    /// Pushes from lines that have been closed.
    pub(super) pushes: Vec<Vec<u8>>,
}

impl Caller {
    pub(super) const fn new(shared: Arc<Shared>, serial: Serial, kept: Box<Kept>) -> Self {
        Self { shared, serial, kept, line: None, opened: None, dialled: None, pushes: Vec::new() }
    }

    /// Ends once it has neither a job nor a line, or the meter has left the rosters.
    pub(super) async fn run(mut self, mut jobs: Receiver<Job>) {
        let mut hang_up = Instant::now();
        loop {
            let job = match &mut self.line {
                Some(client) => {
                    client.line.wire.deadline = None;
                    tokio::select! {
                        biased;
                        job = jobs.recv() => job.map(Some).ok_or(()),
                        () = sleep_until(hang_up), if self.dialled.is_some() => {
                            _ = timeout(RELEASE_TIME, Box::pin(client.release())).await;
                            client.line.wire.deadline = None;
                            self.drop_line();
                            Ok(None)
                        }
                        heard = client.line.listen() => {
                            heard.unwrap_or_else(|_| self.drop_line());
                            Ok(None)
                        }
                    }
                }
                None => {
                    let mut fleet = lock(&self.shared.fleet);
                    let job = jobs.try_recv();
                    if let (Err(tokio::sync::mpsc::error::TryRecvError::Empty), Some(slot)) =
                        (&job, fleet.meters.get_mut(&self.serial))
                    {
                        (slot.inbox, slot.kept) = (None, Some(self.kept));
                        return;
                    }
                    job.map(Some).map_err(drop)
                }
            };
            let Ok(job) = job else { return };
            if let Some(job) = job {
                Box::pin(self.take(job)).await;
                let lingers = self.shared.has_spare_lines();
                hang_up = Instant::now() + self.shared.config.linger_time() * u32::from(lingers);
            }
            self.pushes.extend(
                self.line.iter_mut().flat_map(|it| std::iter::from_fn(|| it.line.take_push())),
            );
            if !self.pushes.is_empty() {
                Box::pin(self.take_pushes()).await;
            }
        }
    }

    pub(super) fn drop_line(&mut self) {
        if let Some(mut client) = self.line.take() {
            self.pushes.extend(std::iter::from_fn(|| client.line.take_push()));
        }
    }

    async fn take(&mut self, job: Job) {
        match job {
            Job::Order(ticket, started, errand) => {
                let outcome = self.carry_out(started, *errand).await;
                self.shared.report(Report { ticket, outcome });
            }
            Job::Line(line, counter) => self.take_line(line, counter).await,
            Job::Pushes(pushes) => self.pushes.extend(pushes),
        }
    }

    fn known(&mut self) -> Result<Known> {
        let fleet = lock(&self.shared.fleet);
        let slot = fleet.meters.get(&self.serial);
        let (slot, profile) =
            slot.zip(slot.and_then(|it| fleet.profile_of(&it.listed))).ok_or_else(|| {
                Fault::mismatch(
                    "Its row in the fleet file has no model, or none that this collector can read.",
                )
            })?;
        self.kept.purse.lender =
            fleet.lenders.get(&*slot.point).map(|lender| (Arc::clone(lender), self.serial));
        Ok(Known {
            listed: slot.listed.clone(),
            point: Arc::clone(&slot.point),
            stamp: slot.stamp,
            profile: Arc::clone(profile),
            address: fleet.addresses.get(&self.serial).cloned(),
        })
    }

    async fn carry_out(&mut self, started: Instant, errand: Errand) -> Outcome {
        let config = &self.shared.config;
        let act_by =
            started + config.exchange_time() + BULK_ALLOWANCE * u32::from(errand.task.is_bulk());
        let (last_request, mut has_acted) = (act_by - config.answer_time(), false);
        let visit = timeout_at(act_by, self.visit(errand, last_request, &mut has_acted)).await;
        let fault = match visit {
            Ok(Ok(answer)) => return Outcome::Answered(answer),
            Ok(Err(fault)) => fault,
            Err(_) => Fault::Trouble(
                Trouble::Hung,
                "The exchange took longer than exchange_seconds.".into(),
            ),
        };
        if !fault.spares_session() {
            self.kept.is_familiar = false;
            self.drop_line();
        }
        self.log(Some(format!("{} {}", sentence(fault.trouble().explanation()), fault.detail())));
        Outcome::Failed { trouble: fault.trouble(), may_have_acted: has_acted }
    }

    async fn visit(
        &mut self,
        errand: Errand,
        last_request: Instant,
        has_acted: &mut bool,
    ) -> Result<Answer> {
        let known = self.known()?;
        let clock = self.reach(&known).await?;
        let client = self.line.as_mut().ok_or(smms_dlms::Error::Closed)?;
        let mut visit = Visit::new(
            client,
            &known,
            (&self.shared.clock, clock),
            (&errand.memo, &mut self.kept.unfinished),
            (last_request, has_acted),
        );
        let versions = if errand.is_new { Some(visit.versions().await?) } else { None };
        let answer = visit.answer(errand.logs, errand.task).await?;
        let remarks = visit.remarks.join(" ");
        self.kept.garbles_lists = !client.uses_lists && !known.profile.quirks.no_lists;
        self.kept.offset_ms = answer.clock_offset_ms;
        self.log(Some(remarks).filter(|it| !it.is_empty()));
        versions
            .into_iter()
            .for_each(|versions| self.notice(&known, NoticeKind::Installed(versions)));
        Ok(answer)
    }

    pub(super) fn uses_lists(&self, profile: &Profile) -> bool {
        !self.kept.garbles_lists && !profile.quirks.no_lists
    }

    /// A line replaces the one that is open only once it has proved to be the meter's.
    async fn take_line(&mut self, line: MeterLine, counter: Option<u32>) {
        let before = (self.line.replace(line), self.opened.take(), self.dialled.take());
        let patience = self.shared.config.answer_time();
        match timeout(patience, self.welcome(counter))
            .await
            .unwrap_or(Err(smms_dlms::Error::Silent.into()))
        {
            Ok((known, versions)) => {
                self.log(None);
                self.notice(&known, NoticeKind::Installed(versions));
                // What waited for it need wait no longer.
                self.notice(&known, NoticeKind::LogFilling(Log::QualityOfSupply));
            }
            Err(fault) => {
                self.log(Some(format!("It dialled in, and was not let stay. {}", fault.detail())));
                self.drop_line();
                (self.line, self.opened, self.dialled) = before;
            }
        }
    }

    async fn welcome(&mut self, counter: Option<u32>) -> Result<(Known, Versions)> {
        let known = self.known()?;
        self.borrow_keys(&known).await?;
        self.pass_counter(&known, counter).await?;
        self.log_in(&known).await?;
        self.greet(&known).await?;
        let client = self.line.as_mut().ok_or(smms_dlms::Error::Closed)?;
        let versions = visit::versions(client, &known.profile).await?;
        Ok((known, versions))
    }

    async fn take_pushes(&mut self) {
        let pushes = std::mem::take(&mut self.pushes);
        let Ok(known) = self.known() else { return };
        // With no link, the keys that it has will do.
        _ = timeout(RELEASE_TIME, self.borrow_keys(&known)).await;
        for message in pushes {
            match pushes::notices(&message, &known, &mut self.kept, self.shared.clock.now()) {
                Ok(kinds) => kinds.into_iter().for_each(|kind| self.notice(&known, kind)),
                Err(fault) => self.log(Some(format!("A push was dropped. {}", fault.detail()))),
            }
        }
    }

    fn notice(&self, known: &Known, kind: NoticeKind) {
        let clock_offset_ms = self.kept.offset_ms;
        let meter_time = self.shared.clock.now() + smms_model::Span::millis(clock_offset_ms.into());
        let notice = Notice { serial: self.serial, meter_time, clock_offset_ms, kind, repeats: 0 };
        self.shared.notice(PointName::clone(&known.point), notice);
    }

    /// A meter that fails in the same way all night is logged once.
    pub(super) fn log(&mut self, remark: Option<String>) {
        match &remark {
            _ if remark == self.kept.logged => {}
            Some(remark) => warn!(meter = %self.serial, "{remark}"),
            None => info!(meter = %self.serial, "It answers as it should again."),
        }
        self.kept.logged = remark;
    }
}
