//! Carrying a trace from one process to the next, as a W3C `traceparent`.

use opentelemetry::{
    Context,
    trace::{SpanContext, SpanId, TraceContextExt, TraceFlags, TraceId, TraceState},
};
use tracing::Span;
use tracing_opentelemetry::OpenTelemetrySpanExt;

/// The target of every span. The log leaves it out, so spans cost nothing unless they are exported.
pub const TARGET: &str = "spans";

/// Makes a new span the child of one elsewhere. Text that is no `traceparent` changes nothing.
pub fn adopt(span: &Span, traceparent: &str) {
    if let Some(parent) = parse(traceparent) {
        let _ = span.set_parent(Context::new().with_remote_span_context(parent));
    }
}

/// `None` unless the span is sampled and exported.
pub fn traceparent(span: &Span) -> Option<String> {
    let own = (!span.is_disabled()).then(|| span.context().span().span_context().clone())?;
    own.is_sampled().then(|| format!("00-{}-{}-01", own.trace_id(), own.span_id()))
}

fn parse(text: &str) -> Option<SpanContext> {
    let mut parts = text.trim().split('-');
    let mut next = |digits| {
        parts.next().filter(|it| it.len() == digits && it.bytes().all(|it| it.is_ascii_hexdigit()))
    };
    next(2).filter(|version| !version.eq_ignore_ascii_case("ff"))?;
    let (trace, span) = (TraceId::from_hex(next(32)?).ok()?, SpanId::from_hex(next(16)?).ok()?);
    let flags = TraceFlags::new(u8::from_str_radix(next(2)?, 16).ok()?) & TraceFlags::SAMPLED;
    Some(SpanContext::new(trace, span, flags, true, TraceState::NONE)).filter(SpanContext::is_valid)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_traceparent_with_both_ids_is_taken() {
        let (trace, span) = ("ab".repeat(16), "cd".repeat(8));
        let sampled = |text: String| parse(&text).map(|it| it.is_sampled());
        assert_eq!(sampled(format!("00-{trace}-{span}-03")), Some(true));
        assert_eq!(sampled(format!("01-{trace}-{span}-00-more")), Some(false));
        for bad in [
            format!("00-{trace}-{span}"),
            format!("ff-{trace}-{span}-01"),
            format!("00-{}-{span}-01", "0".repeat(32)),
            format!("00-{trace}-+{}-01", &span[1..]),
        ] {
            assert_eq!(sampled(bad), None);
        }
    }
}
