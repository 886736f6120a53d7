//! The test in real time: a real server over gRPC and TLS, and the simulator behind the real link.

use std::{
    fs,
    ops::Range,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use bytes::Bytes;
use smms_collector::{Driver, run_link};
use smms_model::{
    CommandRequest, Counts, Day, Mark, PointName, Serial, Span, Threshold, Timestamp, Verdict,
    link::{self, Capacity, Notice, Order, RosterMeter},
    view::{LevelResult, ThresholdResult},
    wire::{WireEnum, parse},
};
use smms_proto::v1;
use smms_rpc::{Client, Clock, Folder, Remote, Stepper};
use smms_sim::{Simulator, Stimulus};
use tokio::{runtime::Handle, sync::Notify};

use super::{
    Interrupt, Plan, Report, Result, Simulation,
    ledger::Ledger,
    play::{Stage, Submitted, play},
    schedule::Schedule,
    setup::Setup,
    simulated, unfit,
    wire::{Api, NAP, nap, submitted},
};
use crate::rig::Trace;

/// The clock stands this long before midnight while the fleet is registered.
const LEAD: Span = Span::seconds(1);
/// A million meters' rosters take a few seconds.
const PATIENCE: Duration = Duration::from_secs(300);
/// As `smms fleet import` sends them.
const PIECE_BYTES: usize = 256 << 10;

/// A clock that runs in real time, and shows midnight when the test starts.
pub struct WallClock {
    clock: Clock,
    stepper: Stepper,
}

impl Default for WallClock {
    fn default() -> Self {
        let (clock, stepper) = Clock::stepped(simulated::midnight() - LEAD);
        Self { clock, stepper }
    }
}

impl WallClock {
    /// For the server.
    pub fn clock(&self) -> Clock {
        self.clock.clone()
    }
}

/// Tests the server that has just started in the empty `folder`, on `clock` and with the plan's
/// contract. It blocks, so call it on a blocking thread of a runtime.
pub fn run_on_wall(
    plan: &Plan,
    simulation: &Simulation,
    folder: &Folder,
    WallClock { clock, stepper }: WallClock,
    interrupt: Interrupt,
) -> Result<Report> {
    let (schedule, fleet, file) = simulated::prepare(plan, simulation)?;
    let (runtime, remote) = (Handle::try_current().map_err(unfit)?, Remote::Folder(folder.clone()));
    let token = fs::read_to_string(folder.admin_token()).map_err(unfit)?;
    let identity = fs::read_to_string(folder.collector_identity()).map_err(unfit)?;
    let client = runtime.block_on(Client::connect(&remote, &token)).map_err(unfit)?;
    let api = Api { client, runtime };
    register(&api, &schedule, file.into())?;

    let mut simulator = Simulator::new(simulation.network.clone(), plan.seed);
    simulated::keep_record(&mut simulator);
    let tap = Tap(Arc::new(Mutex::new(Tapped { simulator, trace: Trace::default() })));
    let wake = Arc::new(Notify::new());
    let link = run_link(remote, identity, clock.clone(), tap.clone(), Arc::clone(&wake));
    let link = api.runtime.spawn(link);
    let mut wall = Wall { api, clock, tap, wake, interrupt, sent: 0 };
    let played = wall.await_collector().and_then(|()| {
        stepper.run_on();
        play(&mut wall, plan, schedule, fleet)
    });
    link.abort();
    let played = played?;
    let levels = played.judgements(plan, &wall);
    Ok(Report::new(plan, Setup::Wall(simulation.clone()), played, levels))
}

fn register(api: &Api, schedule: &Schedule, file: Bytes) -> Result<()> {
    let (signer, images) = simulated::images(schedule)?;
    let request = v1::CreateSignerRequest { signer: Some(signer.into()) };
    api.call(async |it| it.upgrades().create_signer(request.clone()).await)?;
    for image in images {
        let request = v1::CreateImageRequest {
            component: image.component.to_wire(),
            version: image.version.to_string(),
            data: image.data,
            signature: image.signature.into(),
        };
        api.call(async |it| it.upgrades().create_image(request.clone()).await)?;
    }
    let pieces = Vec::from_iter((0..file.len()).step_by(PIECE_BYTES).map(|from| {
        let to = file.len().min(from + PIECE_BYTES);
        let (data, last) = (file.slice(from..to), to == file.len());
        v1::ImportFleetRequest { data, validate_only: false, last }
    }));
    api.call(async |it| it.fleet().import_fleet(tokio_stream::iter(pieces.clone())).await)?;
    Ok(())
}

struct Wall {
    api: Api,
    clock: Clock,
    tap: Tap,
    wake: Arc<Notify>,
    interrupt: Interrupt,
    sent: u64,
}

impl Wall {
    fn await_collector(&self) -> Result<()> {
        let started = Instant::now();
        loop {
            let status = self.api.status()?;
            let has_rosters = self.tap.lock().simulator.meter_count() as u32 == status.meter_count;
            if has_rosters && status.served_point_count == status.point_count {
                return Ok(());
            }
            if started.elapsed() > PATIENCE {
                return Err(unfit("the simulator did not connect to the server."));
            }
            nap(NAP);
        }
    }

    fn note(&self, ledger: &mut Ledger) {
        let seen = {
            let Tapped { simulator, trace } = &mut *self.tap.lock();
            simulated::seen(simulator, trace.take())
        };
        ledger.note(&seen);
    }
}

impl Stage for Wall {
    fn now(&self) -> Timestamp {
        self.clock.now()
    }

    fn wait_until(&mut self, time: Timestamp, ledger: &mut Ledger) -> Result<bool> {
        // What has come since `time` waits, as its trial may be the next to begin.
        while self.now() < time && self.interrupt.count() == 0 {
            self.note(ledger);
            nap(time - self.now());
        }
        Ok(self.interrupt.count() == 0)
    }

    fn submit(&mut self, request: &CommandRequest) -> Result<Submitted> {
        self.sent += 1;
        submitted(self.api.create(request, format!("loadtest-{}", self.sent))?.as_ref())
    }

    fn cause(&mut self, serial: Serial, stimulus: Stimulus) -> Option<Timestamp> {
        let (simulator, now) = (&mut self.tap.lock().simulator, self.now());
        simulator.advance(now);
        self.wake.notify_one();
        simulator.stimulate(serial, stimulus).then_some(now)
    }

    fn monitors(&mut self, day: Day, ledger: &mut Ledger) -> Result<Vec<LevelResult>> {
        let monitors = simulated::monitors(day, self.now().day(), |first, last| {
            let (first_day, last_day) = (first.to_string(), last.to_string());
            let request = v1::GetLevelReportRequest { first_day, last_day, lnsp: String::new() };
            let report =
                self.api.call(async |it| it.levels().get_level_report(request.clone()).await);
            report?.levels.iter().map(level_result).collect()
        })?;
        self.note(ledger);
        Ok(monitors)
    }

    fn out_of_reach(&self, serial: Serial, during: Range<Timestamp>) -> Option<Span> {
        Some(simulated::out_of_reach(&self.tap.lock().simulator, serial, during))
    }
}

/// Only the counts: a judgement works out its own verdicts.
fn level_result(result: &v1::LevelResult) -> Result<LevelResult> {
    let threshold = |it: &v1::ThresholdResult| {
        let mut counts = Counts::default();
        for (mark, count) in [
            (Mark::Met, it.met),
            (Mark::Missed, it.total.saturating_sub(it.met + it.pending)),
            (Mark::Pending, it.pending),
            (Mark::Withdrawn, it.withdrawn),
            (Mark::Excluded, it.excluded),
        ] {
            counts.add(mark, count as i64);
        }
        let within = Span::seconds(it.within_s.into());
        let threshold = Threshold { per_mille: it.per_mille, within };
        ThresholdResult { threshold, counts, verdict: None }
    };
    let thresholds = |all: &[v1::ThresholdResult]| all.iter().map(threshold).collect();
    let command = |it: &v1::CommandResult| {
        Ok((parse("command_id", &it.command_id)?, thresholds(&it.thresholds)))
    };
    Ok(LevelResult {
        level: parse("level", &result.level)?,
        verdict: Verdict::NoData,
        thresholds: thresholds(&result.thresholds),
        rural: Vec::new(),
        above_test_load: result.above_test_load,
        contract: result.contract,
        other_limits: result.other_limits_count,
        least_margins: Vec::new(),
        commands: result.commands.iter().map(command).collect::<Result<_>>()?,
    })
}

struct Tapped {
    simulator: Simulator,
    trace: Trace,
}

/// The simulator as a driver. It cannot see the server's commits, so its trace has each report
/// from the moment that it left for the server.
#[derive(Clone)]
struct Tap(Arc<Mutex<Tapped>>);

impl Tap {
    fn lock(&self) -> MutexGuard<'_, Tapped> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Driver for Tap {
    fn capacity(&self, point: &PointName) -> Option<Capacity> {
        self.lock().simulator.capacity(point)
    }

    fn set_roster(&mut self, now: Timestamp, point: &PointName, meters: Vec<RosterMeter>) {
        self.lock().simulator.set_roster(now, point, meters);
    }

    fn start(&mut self, now: Timestamp, point: &PointName, order: Order) {
        let Tapped { simulator, trace } = &mut *self.lock();
        trace.ordered(&order);
        simulator.start(now, point, order);
    }

    fn poll(&mut self, now: Timestamp) -> Option<link::Report> {
        let Tapped { simulator, trace } = &mut *self.lock();
        simulator.poll(now).inspect(|report| {
            trace.reported(report);
            trace.left(now);
        })
    }

    fn poll_notice(&mut self, now: Timestamp) -> Option<(PointName, Notice)> {
        let Tapped { simulator, trace } = &mut *self.lock();
        simulator.poll_notice(now).inspect(|(_, notice)| {
            trace.noticed(notice);
            trace.left(now);
        })
    }

    fn next_wake(&self) -> Option<Timestamp> {
        self.lock().simulator.next_wake()
    }
}
