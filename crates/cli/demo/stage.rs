//! A server and a simulator in this process, joined by the real link, on a clock that
//! moves only while both are at rest. So a slow machine changes no result.

use std::{
    io::Cursor,
    net::Ipv4Addr,
    time::{Duration, Instant},
};

use smms_console::Console;
use smms_model::{Contract, Safeguards, Span, Timestamp};
use smms_proto::v1;
use smms_rpc::{Client, Clock, Folder, Remote, Stepper};
use smms_server::{DataRules, Server, ServerError, Settings};
use smms_sim::{SimHandle, Simulator};
use tokio::{sync::oneshot, task::JoinHandle};

use crate::{
    exit::{Failure, Outcome},
    global::{self, Global},
    import,
    input::Input,
    zone::LocalZone,
};

/// Each step costs a commit. A larger one would add to every exchange's time.
const SHORTEST_STEP: Span = Span::seconds(2);
/// Well within the time that an order may wait before it starts.
const LONGEST_BUSY_STEP: Span = Span::seconds(10);
/// Real time. A million meters' rosters take a few seconds.
const PATIENCE: Duration = Duration::from_secs(120);

pub(super) struct Stage {
    pub(super) client: Client,
    pub(super) sim: SimHandle,
    pub(super) folder: Folder,
    pub(super) sign_in_link: String,
    clock: Clock,
    stepper: Option<Stepper>,
    stop: oneshot::Sender<()>,
    server: Option<JoinHandle<Result<(), ServerError>>>,
    meters: JoinHandle<std::io::Error>,
}

impl Stage {
    pub(super) async fn start(
        folder: &Folder,
        time: Timestamp,
        (simulator, data_rules): (Simulator, DataRules),
        global: &Global,
    ) -> Result<Self, Failure> {
        LocalZone::configured(global.zone.as_deref(), "", None)?;
        let (clock, stepper) = Clock::stepped(time);
        let mut server = Server::start(Settings {
            folder: folder.clone(),
            listen: (Ipv4Addr::LOCALHOST, 0).into(),
            console: Some((Ipv4Addr::LOCALHOST, 0).into()),
            local_zone: global.zone.clone(),
            clock: clock.clone(),
            contract: Contract::default(),
            confirm_time: false,
            config: smms_server::Config {
                safeguards: Safeguards::lifted(),
                data_rules,
                ..Default::default()
            },
        })
        .await?;
        let (console, token) = (Console::new(folder.clone()), global::read(&folder.admin_token())?);
        let invitation = console.invite(&token).map_err(Failure::failed)?;
        let sign_in_link = format!("{}{invitation}", server.console_url().unwrap_or_default());
        server.serve_pages(console.pages());
        let (stop, stopped) = oneshot::channel();
        let server = tokio::spawn(server.run_until(async { drop(stopped.await) }));
        let remote = Remote::Folder(folder.clone());
        let client = Client::connect(&remote, &token).await?;
        let identity = global::read(&folder.collector_identity())?;
        let (sim, meters) = smms_sim::run(remote, identity, clock.clone(), simulator, None);
        let (stepper, server, meters) = (Some(stepper), Some(server), tokio::spawn(meters));
        Ok(Self {
            client,
            sim,
            folder: folder.clone(),
            sign_in_link,
            clock,
            stepper,
            stop,
            server,
            meters,
        })
    }

    pub(super) fn now(&self) -> Timestamp {
        self.clock.now()
    }

    pub(super) async fn import(&self, name: &str, file: Vec<u8>) -> Result<(), Failure> {
        let input = Input { name: name.to_owned(), reader: Box::new(Cursor::new(file)) };
        import::upload(&self.client, input, false).await.map(drop)
    }

    /// Waits until every point is served, and nothing is on its way over the link.
    pub(super) async fn settle(&self) -> Result<v1::NodeStatus, Failure> {
        let started = Instant::now();
        loop {
            let status = self.client.node().get_status(v1::GetStatusRequest {}).await?.into_inner();
            let caught_up = self.sim.next_wake().is_none_or(|wake| wake > self.now());
            let in_step = status.slots_in_use == self.sim.with(|sim| sim.slots_in_use());
            if caught_up && in_step && status.served_point_count == status.point_count {
                return Ok(status);
            }
            if started.elapsed() > PATIENCE {
                return Err(Failure::failed("The simulator and the server have lost step."));
            }
        }
    }

    pub(super) async fn jump_to(&self, time: Timestamp) -> Result<v1::NodeStatus, Failure> {
        self.stepper.iter().for_each(|stepper| stepper.advance_to(time));
        self.settle().await
    }

    /// Runs until `end`, or until `finished` says so. With nothing under way it takes
    /// steps of `idle_step`.
    pub(super) async fn run_until(
        &self,
        end: Timestamp,
        idle_step: Span,
        mut finished: impl AsyncFnMut(&v1::NodeStatus) -> Result<bool, Failure>,
    ) -> Result<(), Failure> {
        let mut status = self.settle().await?;
        while self.now() < end && !finished(&status).await? {
            let next = self.sim.next_wake().filter(|_| status.slots_in_use > 0);
            let busy_step =
                |next: Timestamp| (next - self.now()).clamp(SHORTEST_STEP, LONGEST_BUSY_STEP);
            status = self.jump_to(end.min(self.now() + next.map_or(idle_step, busy_step))).await?;
        }
        Ok(())
    }

    /// Puts the server and the meters on the wall clock.
    pub(super) fn go_live(&mut self) -> Result<(), Failure> {
        if self.now() > Clock::wall().now() {
            return Err(Failure::refused(
                "The days run past today, so the demo cannot stay up. Add --exit.",
            ));
        }
        self.stepper.take().into_iter().for_each(Stepper::release);
        Ok(())
    }

    /// Returns only if the server stops by itself.
    pub(super) async fn failed(&mut self) -> Outcome {
        if let Some(server) = &mut self.server {
            let ended = server.await;
            self.server = None;
            ended.map_err(Failure::failed)??;
        }
        Err(Failure::failed("The server has stopped."))
    }

    pub(super) async fn stop(self) -> Result<(), Failure> {
        self.meters.abort();
        let _ = self.meters.await;
        drop(self.stop);
        match self.server {
            Some(server) => Ok(server.await.map_err(Failure::failed)??),
            None => Ok(()),
        }
    }
}
