//! What the server has few of, and each participant's rate and share of it (8.8 of the
//! rule change).

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, PoisonError},
    time::{Duration, Instant},
};

use smms_headend::{Bucket, RateLimit, RateLimits};
use smms_model::Participant;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tonic::Status;

use crate::status;

#[derive(Clone, Copy)]
enum Scarce {
    Transfers,
    Watches,
    Followers,
    Queries,
    Calls,
    UrgentCalls,
    Kilobytes,
}

impl Scarce {
    const ALL: [Self; 7] = [
        Self::Transfers,
        Self::Watches,
        Self::Followers,
        Self::Queries,
        Self::Calls,
        Self::UrgentCalls,
        Self::Kilobytes,
    ];

    const fn most(self) -> usize {
        match self {
            // Each holds a thread and some tens of megabytes.
            Self::Transfers => 8,
            // Each is a task and little else.
            Self::Watches => 10_000,
            // Each reads every event that is committed.
            Self::Followers => 100,
            // More at once would only take the processors from commands.
            Self::Queries => 4,
            Self::Calls | Self::UrgentCalls => crate::decider::MAX_WAITING_CALLS,
            // Three of the largest messages. Decoded, each takes a few times its size.
            Self::Kilobytes => 96 << 10,
        }
    }

    const fn in_use(self) -> &'static str {
        match self {
            Self::Transfers => "imports and exports under way",
            Self::Watches => "watches on commands",
            Self::Followers => "followers of events",
            Self::Queries => "queries running",
            Self::Calls | Self::UrgentCalls => "calls under way",
            Self::Kilobytes => "kilobytes of requests",
        }
    }
}

struct Pool([Arc<Semaphore>; Scarce::ALL.len()]);

impl Pool {
    fn new(size: impl Fn(usize) -> usize) -> Self {
        Self(Scarce::ALL.map(|scarce| Arc::new(Semaphore::new(size(scarce.most())))))
    }

    fn of(&self, scarce: Scarce) -> Arc<Semaphore> {
        Arc::clone(&self.0[scarce as usize])
    }
}

/// To a thousandth, which is the least that can be set.
pub(crate) fn calls_per_second(limit: &RateLimit) -> f64 {
    (1000.0 / limit.spacing.as_secs_f64()).round() / 1000.0
}

/// What one participant may still use.
struct Allowance {
    holder: String,
    limit: RateLimit,
    bucket: Mutex<Bucket>,
    pool: Pool,
}

struct Shared {
    pool: Pool,
    rates: RateLimits,
    /// For each participant that has called. Only the operator can add a participant.
    allowances: Mutex<BTreeMap<Option<Participant>, Arc<Allowance>>>,
    started: Instant,
}

/// The server's limits, as one caller meets them.
#[derive(Clone)]
pub(crate) struct Limits {
    shared: Arc<Shared>,
    own: Option<Arc<Allowance>>,
}

/// One of the server's, and one of the participant's share. Dropping it frees both.
pub(crate) struct Permit {
    _held: [Option<OwnedSemaphorePermit>; 2],
}

impl Limits {
    pub(crate) fn new(rates: RateLimits) -> Self {
        let (pool, allowances) = (Pool::new(|most| most), Mutex::default());
        Self {
            shared: Arc::new(Shared { pool, rates, allowances, started: Instant::now() }),
            own: None,
        }
    }

    /// Those of a participant, or with `None` of the operator.
    pub(crate) fn of(&self, participant: Option<Participant>) -> Self {
        let own = self.shared.rates.of(participant).map(|limit| {
            let mut all = self.shared.allowances.lock().unwrap_or_else(PoisonError::into_inner);
            Arc::clone(all.entry(participant).or_insert_with(|| {
                Arc::new(Allowance {
                    holder: participant.map_or("The operator".into(), |id| id.to_string()),
                    limit,
                    bucket: Mutex::default(),
                    pool: Pool::new(|most| limit.share_of(most)),
                })
            }))
        });
        Self { shared: Arc::clone(&self.shared), own }
    }

    /// Counts a call against the rate.
    pub(crate) fn count_call(&self) -> Result<(), Status> {
        let Some(own) = &self.own else { return Ok(()) };
        let Allowance { holder, limit, bucket, .. } = &**own;
        let now = self.shared.started.elapsed();
        let taken = bucket.lock().unwrap_or_else(PoisonError::into_inner).take(limit, now);
        taken.map_err(|wait| {
            let rate = calls_per_second(limit);
            let wait = Duration::from_millis(wait.as_millis() as u64 + 1);
            let message = format!(
                "{holder} is over its rate limit of {rate} calls a second, in bursts of {}. Try \
                 again in {} s.",
                limit.burst,
                wait.as_secs_f64()
            );
            status::retry_after(wait, message)
        })
    }

    pub(crate) fn transfer(&self) -> Result<Permit, Status> {
        self.take(Scarce::Transfers)
    }

    pub(crate) fn follow(&self) -> Result<Permit, Status> {
        self.take(Scarce::Followers)
    }

    pub(crate) fn watch(&self) -> Result<Permit, Status> {
        self.take(Scarce::Watches)
    }

    pub(crate) async fn query(&self) -> Permit {
        self.wait_for(Scarce::Queries, 1).await
    }

    /// A place for a call, until it is answered.
    pub(crate) fn admit(&self) -> Result<Permit, Status> {
        self.take(Scarce::Calls)
    }

    /// The same for an urgent call, which is never refused one.
    pub(crate) async fn urgent(&self) -> Permit {
        self.wait_for(Scarce::UrgentCalls, 1).await
    }

    /// Room for a large request.
    pub(crate) async fn bytes(&self, bytes: usize) -> Permit {
        self.wait_for(Scarce::Kilobytes, bytes >> 10).await
    }

    /// Waits first among the participant's own, so that its backlog is in nobody else's way.
    async fn wait_for(&self, scarce: Scarce, count: usize) -> Permit {
        let mut own = None;
        if let Some(Allowance { pool, limit, .. }) = self.own.as_deref() {
            let within_share = count.min(limit.share_of(scarce.most()));
            own = pool.of(scarce).acquire_many_owned(within_share as u32).await.ok();
        }
        Permit {
            _held: [own, self.shared.pool.of(scarce).acquire_many_owned(count as u32).await.ok()],
        }
    }

    fn take(&self, scarce: Scarce) -> Result<Permit, Status> {
        let (most, in_use) = (scarce.most(), scarce.in_use());
        let own = self.own.as_ref().map(|own| {
            own.pool.of(scarce).try_acquire_owned().map_err(|_| {
                let (holder, share) = (&own.holder, own.limit.share_of(most));
                status::overloaded(format!(
                    "{holder} has its whole share of {in_use}: {share}. Wait for one to end."
                ))
            })
        });
        let own = own.transpose()?;
        let full =
            |_| status::overloaded(format!("The server has {most} {in_use}. Try again soon."));
        let shared = self.shared.pool.of(scarce).try_acquire_owned().map_err(full)?;
        Ok(Permit { _held: [own, Some(shared)] })
    }
}

#[cfg(test)]
mod tests {
    use std::{
        iter,
        pin::pin,
        task::{Context, Waker},
    };

    use super::*;

    fn callers() -> [Limits; 3] {
        let limits = Limits::new(RateLimits::default());
        ["RETAIL1".parse().ok(), "NET1".parse().ok(), None].map(|id| limits.of(id))
    }

    #[test]
    fn a_participant_holds_only_its_share_and_the_operator_what_is_left() {
        type Take = fn(&Limits) -> Result<Permit, Status>;
        let kinds: [(Take, _); 3] = [
            (Limits::transfer, [2, 2, 4]),
            (Limits::follow, [25, 25, 50]),
            (Limits::watch, [2500, 2500, 5000]),
        ];
        for (take, shares) in kinds {
            let callers = callers();
            let mut held =
                callers.each_ref().map(|it| Vec::from_iter(iter::from_fn(|| take(it).ok())));
            assert_eq!(held.each_ref().map(Vec::len), shares);
            held[0].pop();
            assert!(take(&callers[1]).is_err() && take(&callers[0]).is_ok());
        }
    }

    #[tokio::test]
    async fn one_participants_backlog_of_queries_holds_up_nobody_else() {
        let [retailer, network, _] = callers();
        let mut cx = Context::from_waker(Waker::noop());
        let running = retailer.query().await;
        let mut backlog = [(); 10].map(|()| Box::pin(retailer.query()));
        assert!(backlog.iter_mut().all(|query| query.as_mut().poll(&mut cx).is_pending()));
        assert!(pin!(network.query()).poll(&mut cx).is_ready());
        drop(running);
        assert!(backlog[0].as_mut().poll(&mut cx).is_ready());
    }
}
