//! Drives the head-end's duties, each on a thread beside the deciding one.

use std::{sync::Arc, time::Duration};

use smms_headend::{Duty, Headend, Mending, Queries, Substitution, Sweep, Validation};
use smms_model::FeedPosition;
use tokio::{
    sync::{Mutex, MutexGuard, watch},
    task::{JoinSet, spawn_blocking},
    time::{Instant, sleep},
};
use tonic::Status;

use crate::{decider::Decider, outbox::Outbox, status};

/// Between two looks for work, so that what arrives meanwhile is done in one piece.
const IDLE_PAUSE: Duration = Duration::from_millis(250);
/// After a failure, so that a lasting one does not fill the log.
const FAILURE_PAUSE: Duration = Duration::from_secs(10);
/// While days pour in, storing them comes first. Validation waits for a lull, but no longer than this.
const LONGEST_GATHERING: Duration = Duration::from_secs(30);
/// For a caller that needs what is stored to be validated first. Past it, it is told to come back.
const LONGEST_WAIT: Duration = Duration::from_secs(300);

/// What the handlers share with the clerks.
#[derive(Clone)]
pub(crate) struct Office {
    desk: Arc<Mutex<()>>,
    /// How far the feed is validated, and durably so.
    pub(crate) validated: watch::Receiver<FeedPosition>,
}

impl Office {
    /// Those who revise days take turns. The head-end would refuse the later of two that overlap.
    pub(crate) async fn turn(&self) -> MutexGuard<'_, ()> {
        self.desk.lock().await
    }

    /// Waits until all that is stored now has been validated.
    pub(crate) async fn validated_so_far(&self, queries: &Queries) -> Result<(), Status> {
        let (end, mut validated) =
            (queries.feed_end().map_err(status::from_error)?, self.validated.clone());
        let reached = tokio::time::timeout(LONGEST_WAIT, validated.wait_for(|it| end <= *it)).await;
        let behind = |_| {
            Status::unavailable(
                "Validation is far behind. Try again once `smms status` shows it up to date.",
            )
        };
        reached.map_err(behind)?.map(drop).map_err(|_| status::stopping())
    }
}

#[derive(Clone)]
struct Clerk {
    decider: Decider,
    queries: Queries,
    office: Office,
}

/// They stop when the set is dropped.
pub(crate) fn spawn(
    decider: &Decider,
    queries: &Queries,
    validated: FeedPosition,
    outbox: Outbox,
) -> (Office, JoinSet<()>) {
    let (publish, validated) = watch::channel(validated);
    let office = Office { desk: Arc::default(), validated };
    let clerk = Clerk { decider: decider.clone(), queries: queries.clone(), office };
    let mut clerks = JoinSet::new();
    clerks.spawn(clerk.clone().validate(publish));
    clerks.spawn(clerk.clone().repeat::<Substitution>());
    clerks.spawn(clerk.clone().repeat::<Mending>());
    clerks.spawn(clerk.clone().repeat::<Sweep>());
    clerks.spawn(clerk.clone().deliver(Arc::new(outbox)));
    (clerk.office, clerks)
}

/// Waits for as long as the result of a step calls for.
async fn rest(duty: &str, worked: Result<bool, Status>) {
    match worked {
        Ok(true) => {}
        Ok(false) => sleep(IDLE_PAUSE).await,
        Err(status) => {
            tracing::warn!("{duty} failed, and will be tried again: {}", status.message());
            sleep(FAILURE_PAUSE).await;
        }
    }
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Status> {
    spawn_blocking(work).await.map_err(|_| status::stopping())
}

impl Clerk {
    /// Does one piece, if there is one, and gives what `then` sees after it.
    async fn step<D: Duty, T: Send + 'static>(
        &self,
        then: fn(&Headend) -> T,
    ) -> Result<Option<T>, Status> {
        let _turn = self.office.turn().await;
        let next =
            |headend: &mut Headend| if headend.does_duties() { D::next(headend) } else { Ok(None) };
        let Some(duty) = self.decider.call(next).await? else { return Ok(None) };
        let queries = self.queries.clone();
        let done = blocking(move || duty.run(&queries)).await?.map_err(status::from_error)?;
        let finish = move |headend: &mut Headend| {
            headend
                .does_duties()
                .then(|| D::finish(headend, done).map(|()| then(headend)))
                .transpose()
        };
        self.decider.call(finish).await
    }

    async fn validate(self, validated: watch::Sender<FeedPosition>) {
        loop {
            rest(Validation::NAME, self.catch_up(&validated).await.map(|()| false)).await;
        }
    }

    async fn catch_up(&self, validated: &watch::Sender<FeedPosition>) -> Result<(), Status> {
        let feed_end = || self.queries.feed_end().map_err(status::from_error);
        let (started, mut end) = (Instant::now(), *validated.borrow());
        while std::mem::replace(&mut end, feed_end()?) != end
            && started.elapsed() < LONGEST_GATHERING
        {
            sleep(IDLE_PAUSE).await;
        }
        while *validated.borrow() < feed_end()?
            && let Some(position) = self.step::<Validation, _>(Headend::validated).await?
        {
            validated.send_replace(position);
        }
        // Another node may be doing it.
        if *validated.borrow() < feed_end()? {
            validated.send_replace(self.decider.call(|headend| Ok(headend.validated())).await?);
        }
        Ok(())
    }

    async fn repeat<D: Duty>(self) {
        loop {
            let worked = self.step::<D, _>(|_| ()).await;
            rest(D::NAME, worked.map(|it| it.is_some())).await;
        }
    }

    async fn deliver(self, outbox: Arc<Outbox>) {
        // What an earlier run left half done comes first.
        let mut is_settled = false;
        loop {
            rest("Delivery", self.consign(&outbox, &mut is_settled).await).await;
        }
    }

    async fn consign(&self, outbox: &Arc<Outbox>, is_settled: &mut bool) -> Result<bool, Status> {
        let next = |headend: &mut Headend| {
            Ok(headend
                .does_duties()
                .then(|| (headend.files_delivered(), headend.next_consignment())))
        };
        let Some((committed, consignment)) = self.decider.call(next).await? else {
            *is_settled = false;
            return Ok(false);
        };
        if consignment.is_none() && *is_settled {
            return Ok(false);
        }
        let (staging, queries) = (Arc::clone(outbox), self.queries.clone());
        let committed = match consignment {
            None => committed,
            Some(consignment) => {
                let id = consignment.subscription();
                let packed = blocking(move || {
                    staging.discard_from(committed).map_err(|it| it.to_string())?;
                    let packed = consignment.pack(&queries, &mut |file| staging.stage(&file));
                    packed.map_err(|it| it.to_string())
                });
                let packed = packed.await?;
                if let Err(problem) = &packed {
                    tracing::warn!("Subscription {id} cannot deliver: {problem}");
                }
                let conclude = move |headend: &mut Headend| {
                    headend.conclude_consignment(id, packed);
                    Ok(headend.files_delivered())
                };
                self.decider.call(conclude).await?
            }
        };
        let outbox = Arc::clone(outbox);
        let settled =
            blocking(move || outbox.publish_below(committed).and(outbox.discard_from(committed)))
                .await?;
        *is_settled = settled.is_ok();
        settled.map(|()| true).map_err(|cause| Status::internal(cause.to_string()))
    }
}
