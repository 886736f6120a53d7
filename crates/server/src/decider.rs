//! The thread that decides, and the thread that commits beside it.
//!
//! While one batch is being committed the next one gathers, so all calls of that time
//! share a sync. Nothing leaves, neither an order nor an answer, before its batch is durable.

use std::{
    sync::{Arc, mpsc as thread_channel},
    thread,
    time::Instant,
};

use smms_headend::{Credentials, Error, Headend, Queries, Sealed};
use smms_model::{Sequence, Span, Timestamp, link::Lane};
use smms_rpc::Clock;
use smms_store::Store;
use tokio::{
    runtime::Handle,
    sync::{mpsc, oneshot, watch},
};
use tonic::Status;

use crate::{
    pass::Pass,
    sessions::Sessions,
    status,
    telemetry::{Metrics, Traces},
    watchers::Watchers,
};

/// Calls that wait for the deciding thread: a fraction of a second's work.
pub(crate) const MAX_WAITING_CALLS: usize = 4096;
/// Messages of reports that wait. Each lane's window bounds their bytes.
const MAX_WAITING_REPORTS: usize = 256;
/// Calls taken between two looks at the other queues.
const CALLS_PER_TURN: usize = 512;
/// Keeps a commit short, and memory bounded while one hangs. Urgent calls have as many again.
const MAX_PER_BATCH: usize = 1024;

/// The head-end's time never goes back, so it stands still for as long as the clock was
/// set back, and nothing expires meanwhile. This much is within what collectors may differ by.
const MAX_STEP_BACK: Span = Span::seconds(4);

/// What to do once an input's changes are durable.
pub(crate) type Then = Box<dyn FnOnce() + Send>;
type Input = Box<dyn FnOnce(&mut Headend) -> Then + Send>;

/// Reaches the deciding thread.
#[derive(Clone)]
pub(crate) struct Decider {
    /// The ordinary ones, and the urgent.
    calls: [mpsc::Sender<Input>; 2],
    is_urgent: bool,
    lanes: [mpsc::Sender<Input>; 2],
    /// That of the call that it was made for. `None` for the server's own.
    pass: Option<Arc<Pass>>,
}

impl Decider {
    /// Its operations run only if the call's credential is in force when their turn comes.
    pub(crate) fn for_call(self, pass: Arc<Pass>) -> Self {
        Self { pass: Some(pass), ..self }
    }

    /// An urgent one's operations do not wait behind the others.
    pub(crate) fn urgent_if(self, is_urgent: bool) -> Self {
        Self { is_urgent, ..self }
    }

    /// Runs a caller's operation, and answers once all that it saw or changed is durable.
    pub(crate) async fn call<T: Send + 'static>(
        &self,
        operation: impl FnOnce(&mut Headend) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Status> {
        let pass = self.pass.clone();
        let (reply, answer) = oneshot::channel();
        let operation = crate::refusals::Call::tie(operation);
        let input: Input = Box::new(move |headend| {
            let in_force = pass.map_or(Ok(()), |pass| pass.decide(headend));
            let result = in_force.map(|()| operation(headend));
            Box::new(move || drop(reply.send(result)))
        });
        // Admission bounds how many can wait here.
        self.calls[usize::from(self.is_urgent)]
            .send(input)
            .await
            .map_err(|_| status::stopping())?;
        answer.await.map_err(|_| status::stopping())??.map_err(status::from_error)
    }

    /// Queues a collector's input. Those of one lane run in order.
    pub(crate) async fn tell(
        &self,
        lane: Lane,
        input: impl FnOnce(&mut Headend) -> Then + Send + 'static,
    ) -> Result<(), Status> {
        self.lanes[lane as usize].send(Box::new(input)).await.map_err(|_| status::stopping())
    }
}

/// Who hears of a commit.
pub(crate) struct Listeners {
    pub(crate) sessions: Sessions,
    pub(crate) watchers: Watchers,
    pub(crate) credentials: watch::Sender<Arc<Credentials>>,
    pub(crate) fleet_version: watch::Sender<Sequence>,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) traces: Traces,
}

struct Commit {
    sealed: Sealed,
    then: Vec<Then>,
    credentials: Option<Arc<Credentials>>,
    fleet_version: Option<Sequence>,
}

impl Listeners {
    fn release(&self, commit: Commit) {
        if let Some(credentials) = commit.credentials {
            self.credentials.send_replace(credentials);
        }
        if let Some(version) = commit.fleet_version {
            self.fleet_version.send_replace(version);
        }
        self.sessions.send_orders(commit.sealed.orders);
        commit.then.into_iter().for_each(|then| then());
        self.watchers.committed(&commit.sealed.batch);
        self.traces.committed(&commit.sealed.batch);
    }
}

/// The two threads, while they run.
pub(crate) struct Running {
    /// Dropping it stops them, after the commit that is under way.
    pub(crate) keep_running: oneshot::Sender<()>,
    /// Comes once both have ended and the store is closed.
    pub(crate) ended: oneshot::Receiver<Result<(), Error>>,
}

pub(crate) fn spawn(
    headend: Headend,
    store: Arc<dyn Store>,
    clock: Clock,
    listeners: Listeners,
) -> std::io::Result<(Decider, Running)> {
    let [(calls, call_queue), (urgent_calls, urgent_call_queue)] =
        [(); 2].map(|()| mpsc::channel(MAX_WAITING_CALLS));
    let [(urgent, urgent_queue), (bulk, bulk_queue)] =
        [(); 2].map(|()| mpsc::channel(MAX_WAITING_REPORTS));
    let (to_commit, commits) = thread_channel::channel::<Commit>();
    let (committed, outcomes) = mpsc::channel(1);
    let (keep_running, stop) = oneshot::channel();
    let (end, ended) = oneshot::channel();

    let commit_clock = clock.clone();
    let committer = thread::Builder::new().name("commit".into()).spawn(move || {
        for commit in commits {
            let (batch, started) = (&commit.sealed.batch, Instant::now());
            let result = if batch.is_empty() { Ok(()) } else { store.commit(batch) };
            let durable = result.is_ok();
            // The next batch can be sealed while this one's answers go out.
            let _ =
                committed.blocking_send(result.map(|()| commit_clock.now()).map_err(Error::from));
            if durable {
                listeners.metrics.committed(batch, commit.sealed.orders.len(), started.elapsed());
                listeners.release(commit);
            }
        }
        listeners.sessions.close_all();
    })?;
    let mut deciding = Deciding {
        queries: headend.queries(),
        seen: headend.now(),
        published: Arc::clone(headend.credentials()),
        headend,
        clock,
        calls: call_queue,
        urgent_calls: urgent_call_queue,
        urgent: urgent_queue,
        bulk: bulk_queue,
        to_commit,
        outcomes,
        committing: false,
        then: Vec::new(),
    };
    let runtime = Handle::current();
    thread::Builder::new().name("decide".into()).spawn(move || {
        let result = runtime.block_on(deciding.run(stop));
        drop(deciding);
        let _ = committer.join();
        let _ = end.send(result);
    })?;
    let (calls, lanes) = ([calls, urgent_calls], [urgent, bulk]);
    Ok((Decider { calls, is_urgent: false, lanes, pass: None }, Running { keep_running, ended }))
}

struct Deciding {
    headend: Headend,
    queries: Queries,
    clock: Clock,
    calls: mpsc::Receiver<Input>,
    urgent_calls: mpsc::Receiver<Input>,
    urgent: mpsc::Receiver<Input>,
    bulk: mpsc::Receiver<Input>,
    to_commit: thread_channel::Sender<Commit>,
    outcomes: mpsc::Receiver<Result<Timestamp, Error>>,
    committing: bool,
    /// The latest that the clock has shown, in this run or an earlier one.
    seen: Timestamp,
    /// What the listeners will have heard, once all that is sealed is durable.
    published: Arc<Credentials>,
    then: Vec<Then>,
}

impl Deciding {
    /// Ends with an error if a commit fails: memory is then ahead of the store.
    async fn run(&mut self, mut stop: oneshot::Receiver<()>) -> Result<(), Error> {
        loop {
            self.take_turn();
            if !self.committing && (self.headend.needs_seal() || !self.then.is_empty()) {
                self.seal()?;
            }
            let wake = self.headend.next_wake();
            tokio::select! {
                biased;
                _ = &mut stop => return Ok(()),
                Some(outcome) = self.outcomes.recv() => {
                    self.headend.committed(outcome?);
                    self.committing = false;
                }
                Some(input) = self.urgent.recv() => self.decide(input),
                Some(input) = self.urgent_calls.recv(), if self.then.len() < 2 * MAX_PER_BATCH => self.decide(input),
                Some(input) = self.calls.recv(), if self.then.len() < MAX_PER_BATCH => self.decide(input),
                Some(input) = self.bulk.recv() => self.decide(input),
                () = self.clock.sleep_until(wake) => {}
            }
        }
    }

    /// Takes some of what waits in each queue, so that none starves another.
    fn take_turn(&mut self) {
        self.headend.advance(self.clock.now());
        if let Ok(input) = self.bulk.try_recv() {
            self.decide(input);
        }
        for _ in 0..CALLS_PER_TURN {
            let taken = self.then.len();
            let inputs = [
                self.urgent.try_recv().ok(),
                (taken < 2 * MAX_PER_BATCH).then(|| self.urgent_calls.try_recv().ok()).flatten(),
                (taken < MAX_PER_BATCH).then(|| self.calls.try_recv().ok()).flatten(),
            ];
            if inputs.iter().all(Option::is_none) {
                break;
            }
            inputs.into_iter().flatten().for_each(|input| self.decide(input));
        }
    }

    fn decide(&mut self, input: Input) {
        self.headend.advance(self.clock.now());
        self.then.push(input(&mut self.headend));
    }

    fn seal(&mut self) -> Result<(), Error> {
        let now = self.clock.now();
        self.seen = self.seen.max(now);
        if self.seen - now > MAX_STEP_BACK {
            return Err(Error::ClockBehind { now, seen: self.seen });
        }
        // An input can take long, and what expired meanwhile must not be sent.
        self.headend.advance(now);
        let sealed = self.headend.seal()?;
        let batch = &sealed.batch;
        let published =
            std::mem::replace(&mut self.published, Arc::clone(self.headend.credentials()));
        let commit = Commit {
            credentials: (!Arc::ptr_eq(&published, &self.published))
                .then(|| Arc::clone(&self.published)),
            fleet_version: (!batch.registry.is_empty()).then(|| self.queries.fleet_version()),
            then: std::mem::take(&mut self.then),
            sealed,
        };
        self.committing = true;
        self.to_commit.send(commit).map_err(|_| Error::Broken)
    }
}
