//! Follows a command from its call through the queue and the link to the commit of its answer.
//! The head-end knows nothing of this: orders and reports are watched as they pass.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, MutexGuard, PoisonError},
};

use smms_model::{
    CommandId, Timestamp,
    link::{Outcome, Purpose, Report, Ticket},
};
use smms_rpc::trace::{self, TARGET};
use smms_store::Batch;
use tracing::{Level, Span, field::Empty, info_span};

/// Of a command to many meters, only so many orders are traced.
const ORDERS_PER_COMMAND: u32 = 10;
/// Of the head-end's own orders, such as the night's reads, one in this many is.
const BACKGROUND_SAMPLE: u64 = 1000;
/// Of commands, and of orders. Past it the oldest is given up.
const MAX_FOLLOWED: usize = 10_000;

struct Followed {
    /// The span of its call.
    parent: String,
    /// While it waits for its first order, or for a retry.
    queue: Option<Span>,
    orders_left: u32,
}

#[derive(Default)]
struct State {
    commands: BTreeMap<CommandId, Followed>,
    /// By a ticket's number and point, with the span that the commit's will be a child of.
    links: BTreeMap<(u64, u32), (Span, String)>,
}

/// It is `None`, and costs nothing, unless traces are exported.
#[derive(Clone)]
pub(crate) struct Traces(Option<Arc<Mutex<State>>>);

fn child(span: Span, parent: &str) -> Span {
    trace::adopt(&span, parent);
    span
}

fn queue(id: CommandId, parent: &str) -> Span {
    child(info_span!(target: TARGET, parent: None, "queue", command = id.0), parent)
}

fn command_of(ticket: &Ticket) -> Option<CommandId> {
    match ticket.purpose {
        Purpose::Deliver(id) | Purpose::Broadcast(id) => Some(id),
        _ => None,
    }
}

impl Traces {
    pub(crate) fn new() -> Self {
        // With a filter on each layer, asking makes `tracing` drop its thread's next line of the log.
        let asking = std::thread::spawn(|| tracing::span_enabled!(target: TARGET, Level::INFO));
        Self(asking.join().unwrap_or(false).then(Arc::default))
    }

    fn lock(&self) -> Option<MutexGuard<'_, State>> {
        self.0.as_ref().map(|it| it.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// Call it before the command can be committed.
    pub(crate) fn accepted(&self, id: CommandId, due: Timestamp, parent: Option<String>) {
        let Some((parent, mut state)) = parent.zip(self.lock()) else { return };
        let span = info_span!(target: TARGET, parent: None, "queue", command = id.0, %due);
        let followed =
            Followed { queue: Some(child(span, &parent)), parent, orders_left: ORDERS_PER_COMMAND };
        state.commands.insert(id, followed);
        if state.commands.len() > MAX_FOLLOWED {
            state.commands.pop_first();
        }
    }

    /// The order's `traceparent`, or nothing if it is not traced.
    pub(crate) fn sending(&self, ticket: &Ticket, collector: &str) -> String {
        let Some(mut state) = self.lock() else { return String::new() };
        let purpose = ticket.purpose;
        let link = || info_span!(target: TARGET, parent: None, "link", collector, ?purpose, answered = Empty);
        let (span, parent) = match command_of(ticket).map(|id| state.commands.get_mut(&id)) {
            Some(Some(followed)) if followed.orders_left > 0 => {
                (followed.queue, followed.orders_left) = (None, followed.orders_left - 1);
                (child(link(), &followed.parent), Some(followed.parent.clone()))
            }
            None if ticket.number.is_multiple_of(BACKGROUND_SAMPLE) => (link(), None),
            _ => return String::new(),
        };
        let Some(own) = trace::traceparent(&span) else { return String::new() };
        state
            .links
            .insert((ticket.number, ticket.point.0), (span, parent.unwrap_or_else(|| own.clone())));
        if state.links.len() > MAX_FOLLOWED {
            state.links.pop_first();
        }
        own
    }

    /// Drop the spans once the reports are committed.
    pub(crate) fn reported(&self, reports: &[Report]) -> Vec<Span> {
        let Some(mut state) = self.lock() else { return Vec::new() };
        let commit = |Report { ticket, outcome }: &Report| {
            let (link, parent) = state.links.remove(&(ticket.number, ticket.point.0))?;
            link.record("answered", matches!(outcome, Outcome::Answered(_)));
            if let (Outcome::NoAnswer | Outcome::NotSent | Outcome::Failed { .. }, Some(id)) =
                (outcome, command_of(ticket))
                && let Some(followed) = state.commands.get_mut(&id).filter(|it| it.orders_left > 0)
            {
                followed.queue.get_or_insert_with(|| queue(id, &parent));
            }
            Some(child(info_span!(target: TARGET, parent: None, "commit"), &parent))
        };
        reports.iter().filter_map(commit).collect()
    }

    /// Stops following the commands that have ended.
    pub(crate) fn committed(&self, batch: &Batch) {
        let Some(mut state) = self.lock() else { return };
        for ended in batch.shares.iter().flat_map(|it| &it.progress).filter(|it| !it.live) {
            state.commands.remove(&ended.command);
        }
    }
}
