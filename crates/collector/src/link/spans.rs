//! The collector's part of the orders that the node traces.

use std::collections::BTreeMap;

use smms_model::link::{Outcome, Report, Ticket};
use smms_rpc::trace;
use tracing::{Span, field::Empty, info_span};

/// Each lasts from its order's arrival until its report leaves. A report ends every order, and the
/// session's end drops the rest.
#[derive(Default)]
pub(super) struct Spans(BTreeMap<(u32, u64), Span>);

impl Spans {
    pub(super) fn begin(&mut self, ticket: &Ticket, traceparent: &str) {
        if !traceparent.is_empty() {
            let span = info_span!(target: trace::TARGET, parent: None, "meter", answered = Empty);
            trace::adopt(&span, traceparent);
            self.0.insert((ticket.point.0, ticket.number), span);
        }
    }

    pub(super) fn end(&mut self, Report { ticket, outcome }: &Report) {
        if let Some(span) = self.0.remove(&(ticket.point.0, ticket.number)) {
            span.record("answered", matches!(outcome, Outcome::Answered(_)));
        }
    }
}
