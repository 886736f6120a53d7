//! The thread that decides.
//!
//! While one batch is being committed the next one gathers, so all calls of that time
//! share a sync. Nothing leaves, neither an order nor an answer, before its batch is durable.
//!
//! A node of a cluster decides calls only while it has the journal locked, which is until its next commit.

use std::{
    sync::{Arc, mpsc as thread_channel},
    thread,
};

use smms_headend::{Barrier, Credentials, Error, Headend, Queries};
use smms_model::{Sequence, ShareId, Span, Timestamp, link::Lane};
use smms_rpc::Clock;
use smms_store::{Database, Post, Turn};
use tokio::{
    runtime::Handle,
    sync::{Notify, mpsc, oneshot},
};
use tonic::Status;

use crate::{
    committer::{Commit, Committer, Done, Job},
    pass::Pass,
    status,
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

/// The two threads, while they run.
pub(crate) struct Running {
    /// Dropping it stops them, after the commit that is under way.
    pub(crate) keep_running: oneshot::Sender<()>,
    /// Comes once both have ended and the store is closed.
    pub(crate) ended: oneshot::Receiver<Result<(), Error>>,
}

pub(crate) fn spawn(headend: Headend, committer: Committer) -> std::io::Result<(Decider, Running)> {
    let [(calls, call_queue), (urgent_calls, urgent_call_queue)] =
        [(); 2].map(|()| mpsc::channel(MAX_WAITING_CALLS));
    let [(urgent, urgent_queue), (bulk, bulk_queue)] =
        [(); 2].map(|()| mpsc::channel(MAX_WAITING_REPORTS));
    let (to_commit, commits) = thread_channel::channel();
    let (committed, outcomes) = mpsc::channel(1);
    let (keep_running, stop) = oneshot::channel();
    let (end, ended) = oneshot::channel();

    let (clock, database, alarm) =
        (committer.clock.clone(), committer.database.clone(), Arc::new(Notify::new()));
    let (watchers, ringing) = (committer.listeners.watchers.clone(), Arc::clone(&alarm));
    let fleet_version = *committer.listeners.fleet_version.borrow();
    if let Some(database) = &database {
        database.set_alarm(move || ringing.notify_one());
    }
    let committer = thread::Builder::new()
        .name("commit".into())
        .spawn(move || committer.run(commits, &committed))?;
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
        is_busy: false,
        then: Vec::new(),
        fleet_version,
        node: Node {
            database,
            alarm,
            watchers,
            may_have_posts: false,
            heard_of_registry: false,
            was_following: false,
            free: Vec::new(),
            early: Vec::new(),
            barred: Vec::new(),
        },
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
    to_commit: thread_channel::Sender<Job>,
    outcomes: mpsc::Receiver<Result<Done, Error>>,
    /// The committing thread has a job.
    is_busy: bool,
    /// The latest that the clock has shown, in this run or an earlier one.
    seen: Timestamp,
    /// What the listeners will have heard, once all that is sealed is durable.
    published: Arc<Credentials>,
    fleet_version: Sequence,
    then: Vec<Then>,
    node: Node,
}

/// What only a node of a cluster has a use for.
struct Node {
    database: Option<Arc<Database>>,
    alarm: Arc<Notify>,
    watchers: Watchers,
    may_have_posts: bool,
    heard_of_registry: bool,
    /// Following and committing take turns.
    was_following: bool,
    /// The shares to lease with the next lock.
    free: Vec<ShareId>,
    /// The call that found the journal unlocked. The others wait in their queues.
    early: Vec<Input>,
    /// Answers that wait for other nodes. Admission bounds how many.
    barred: Vec<(Barrier, Then)>,
}

impl Deciding {
    /// Ends with an error if a commit fails: memory is then ahead of the store.
    async fn run(&mut self, mut stop: oneshot::Receiver<()>) -> Result<(), Error> {
        loop {
            self.take_turn();
            if !self.is_busy {
                self.start_job()?;
            }
            let (wake, is_open) = (self.headend.next_wake(), self.node.early.is_empty());
            tokio::select! {
                biased;
                _ = &mut stop => return Ok(()),
                Some(outcome) = self.outcomes.recv() => self.finish_job(outcome?)?,
                () = self.node.alarm.notified() => self.look_around(),
                Some(input) = self.urgent.recv() => self.take_report(input),
                Some(input) = self.urgent_calls.recv(), if is_open && self.then.len() < 2 * MAX_PER_BATCH => self.decide(input),
                Some(input) = self.calls.recv(), if is_open && self.then.len() < MAX_PER_BATCH => self.decide(input),
                Some(input) = self.bulk.recv() => self.take_report(input),
                () = self.clock.sleep_until(wake) => {}
            }
        }
    }

    fn start_job(&mut self) -> Result<(), Error> {
        let node = &mut self.node;
        let has_commit = self.headend.needs_seal() || !self.then.is_empty();
        // Those in their queues too, so that they share the commit of the reports that came with them.
        let has_calls =
            !(node.early.is_empty() && self.calls.is_empty() && self.urgent_calls.is_empty());
        let job = if self.headend.has_journal() {
            // A commit is also what ends the lock.
            if !has_commit && node.database.is_none() {
                return Ok(());
            }
            self.seal()?
        } else if has_calls || !node.free.is_empty() || self.headend.wants_journal() {
            Job::Lock(std::mem::take(&mut node.free))
        } else if node.may_have_posts && !(has_commit && node.was_following) {
            Job::Follow
        } else if has_commit {
            self.seal()?
        } else {
            return Ok(());
        };
        self.node.was_following = matches!(job, Job::Follow);
        self.node.may_have_posts &= matches!(job, Job::Commit(_));
        self.is_busy = true;
        self.to_commit.send(job).map_err(|_| Error::Broken)
    }

    fn finish_job(&mut self, done: Done) -> Result<(), Error> {
        self.is_busy = false;
        match done {
            Done::Committed(now) => self.headend.committed(now),
            Done::Followed(posts) => self.hear(posts)?,
            Done::Locked(Turn { leases, posts }) => {
                self.hear(posts)?;
                self.headend.take_over(&leases)?;
                if !leases.is_empty() {
                    tracing::info!(count = leases.len(), "Took over shares.");
                }
                self.headend.take_journal(self.clock.now());
                std::mem::take(&mut self.node.early)
                    .into_iter()
                    .for_each(|input| self.decide(input));
            }
        }
        let passed =
            self.node.barred.extract_if(.., |(barrier, _)| self.headend.has_passed(*barrier));
        self.then.extend(passed.map(|it| it.1));
        Ok(())
    }

    fn hear(&mut self, posts: Vec<Post>) -> Result<(), Error> {
        self.headend.advance(self.clock.now());
        let heard = self.headend.hear(posts)?;
        self.node.heard_of_registry |= heard.has_registry;
        self.node.watchers.wake(heard.has_events, heard.commands.into_iter());
        Ok(())
    }

    fn look_around(&mut self) {
        let Some(database) = &self.node.database else { return };
        self.node.may_have_posts = true;
        if let Some(roll) = database.new_roll() {
            self.node.free = self.headend.call_roll(&roll);
            database.set_bulletin(self.headend.bulletin());
        }
    }

    /// Takes some of what waits in each queue, so that none starves another.
    fn take_turn(&mut self) {
        self.headend.advance(self.clock.now());
        if let Ok(input) = self.bulk.try_recv() {
            self.take_report(input);
        }
        for _ in 0..CALLS_PER_TURN {
            let taken = if self.headend.has_journal() { self.then.len() } else { usize::MAX };
            let report = self.urgent.try_recv().ok();
            let calls = [
                (taken < 2 * MAX_PER_BATCH).then(|| self.urgent_calls.try_recv().ok()).flatten(),
                (taken < MAX_PER_BATCH).then(|| self.calls.try_recv().ok()).flatten(),
            ];
            if report.is_none() && calls.iter().all(Option::is_none) {
                break;
            }
            report.into_iter().for_each(|input| self.take_report(input));
            calls.into_iter().flatten().for_each(|input| self.decide(input));
        }
    }

    fn take_report(&mut self, input: Input) {
        self.headend.advance(self.clock.now());
        self.then.push(input(&mut self.headend));
    }

    fn decide(&mut self, input: Input) {
        if !self.headend.has_journal() {
            return self.node.early.push(input);
        }
        self.headend.advance(self.clock.now());
        match self.headend.decide(input) {
            (then, Some(barrier)) => self.node.barred.push((barrier, then)),
            (then, None) => self.then.push(then),
        }
    }

    fn seal(&mut self) -> Result<Job, Error> {
        let now = self.clock.now();
        self.seen = self.seen.max(now);
        if self.seen - now > MAX_STEP_BACK {
            return Err(Error::ClockBehind { now, seen: self.seen });
        }
        // An input can take long, and what expired meanwhile must not be sent.
        self.headend.advance(now);
        let sealed = self.headend.seal()?;
        let published =
            std::mem::replace(&mut self.published, Arc::clone(self.headend.credentials()));
        let may_differ =
            !sealed.batch.registry.is_empty() || std::mem::take(&mut self.node.heard_of_registry);
        let version = may_differ.then(|| self.queries.fleet_version());
        Ok(Job::Commit(Commit {
            credentials: (!Arc::ptr_eq(&published, &self.published))
                .then(|| Arc::clone(&self.published)),
            fleet_version: version
                .filter(|it| std::mem::replace(&mut self.fleet_version, *it) != *it),
            then: std::mem::take(&mut self.then),
            sealed,
        }))
    }
}
