//! Collectors' sessions. A collector reaches only its certificate's points (promise 10).

use std::collections::BTreeSet;

use smms_engine::{Context, Directive};
use smms_model::{
    CredentialId, Digest, MeterId, Name, PointId, PointScope, Registry, ShareId, Span, Stranger,
    Timestamp, Versions,
    link::{Claim, Grant, Notice, NoticeKind, Outcome, Purpose, Report, SessionId},
};

use crate::{Error, Headend, error::Result, headend::share_of};

/// How long a point may still report for a meter that has left it: longer than any exchange.
const REPORTS_AFTER_MOVE: Span = Span::minutes(15);
/// A standby claims more often than this.
const BENCH_TIME: Span = Span::seconds(5);

pub(crate) struct Session {
    pub(crate) collector: Name,
    pub(crate) certificate: CredentialId,
    scope: PointScope,
    /// Points already found to be in scope.
    reached: BTreeSet<PointId>,
    last_report: Timestamp,
}

impl Session {
    fn reaches(&mut self, registry: &Registry, point: PointId) -> bool {
        let in_scope = || {
            registry.points().get(point.0 as usize).is_some_and(|it| self.scope.reaches(&it.name))
        };
        self.reached.contains(&point) || (in_scope() && self.reached.insert(point))
    }
}

impl Headend {
    /// Opens a session for the holder of the certificate with this digest.
    pub fn connect(&mut self, certificate: &Digest) -> Result<SessionId> {
        let refused = || Error::Denied("This certificate is not in force.".into());
        let issued = self.credentials.find(certificate).filter(|it| it.is_in_force(self.now));
        let (issued, scope) = issued.and_then(|it| Some((it, it.points()?))).ok_or_else(refused)?;
        let session = Session {
            collector: issued.credential.name.clone(),
            certificate: issued.id,
            scope: scope.clone(),
            reached: BTreeSet::new(),
            last_report: Timestamp::MIN,
        };
        // No number from before a restart names a new session.
        self.sessions_opened = self.sessions_opened.wrapping_add(1);
        let id = SessionId(self.run_number() << 32 | u64::from(self.sessions_opened));
        self.sessions.insert(id, session);
        self.use_certificate(certificate, id)?;
        Ok(id)
    }

    /// A point has one collector at a time.
    pub fn claim(&mut self, session: SessionId, claim: Claim) -> Result<Grant> {
        let name = claim.point;
        let benched =
            self.sessions.get(&session).and_then(|it| self.upkeep.benched.get(&it.certificate));
        if benched.is_some_and(|until| self.now < *until) {
            return Err(Error::NotNow(format!(
                "It stalled, so another collector may take {name} first."
            )));
        }
        let registry = self.registry.read();
        let own = self.sessions.get_mut(&session);
        let point = registry
            .find_point(&name)
            .filter(|id| own.is_some_and(|it| it.reaches(&registry, *id)));
        drop(registry);
        let id = point.ok_or_else(|| {
            Error::NotFound(format!(
                "{name} is not a registered point that this certificate reaches."
            ))
        })?;
        if self.engines[usize::from(id.share().0)].is_mirror() {
            return Err(Error::NotNow(format!("Another node runs {name}.")));
        }
        let granted = self.with_engines(|_, engines| {
            engines[usize::from(id.share().0)].grant(id, session, claim.capacity)
        });
        let epoch = granted.map_err(|holder| {
            let holder = self.sessions.get(&holder).map_or("", |it| it.collector.as_str());
            Error::AlreadyExists(format!("Collector {holder} is serving {name}."))
        })?;
        Ok(Grant { point: name, id, epoch })
    }

    /// Takes reports, also of an earlier session's orders. Returns how many were
    /// dropped because they speak for points or meters that are not this collector's,
    /// or `None` if the session has ended and none was taken.
    pub fn report(&mut self, session: SessionId, reports: Vec<Report>) -> Option<usize> {
        let mut own = self.sessions.remove(&session)?;
        let mut installed: Vec<Stranger> = Vec::new();
        let (restored, mut foreign) = (self.upkeep.restored, Vec::new());
        let dropped = self.with_engines(|cx, engines| {
            let mut dropped = 0;
            for mut report in reports {
                let ticket = report.ticket;
                let share = if !own.reaches(cx.registry, ticket.point) {
                    None
                } else if let Outcome::Notice(notice) = &report.outcome {
                    let Some(meter) = sender(cx, (ticket.point, notice), &mut installed) else {
                        continue;
                    };
                    report.ticket.meter = meter;
                    let share = cx.registry.point_of(meter).share();
                    match &mut engines[usize::from(share.0)] {
                        engine if engine.is_mirror() => foreign.push((share, report)),
                        engine => engine.obey(cx, Directive::Report(Box::new(report))),
                    }
                    continue;
                } else if ticket.epoch < restored {
                    // Its numbers may now be those of other commands and meters.
                    continue;
                } else if matches!(ticket.purpose, Purpose::Broadcast(_)) {
                    Some(ticket.point.share().0.into())
                } else {
                    was_at(cx.registry, ticket.meter, ticket.point, cx.now)
                        .then(|| share_of(cx.registry, ticket.meter))
                };
                match share {
                    Some(share) if engines[share].is_mirror() => {
                        foreign.push((ShareId(share as u8), report))
                    }
                    Some(share) => {
                        own.last_report = cx.now;
                        engines[share].report(cx, report);
                    }
                    None => dropped += 1,
                }
            }
            dropped
        });
        self.sessions.insert(session, own);
        for (share, report) in foreign {
            self.direct(share, Directive::Report(Box::new(report)));
        }
        self.send_again();
        // It fails only if the store has, and then the next seal says so.
        self.broken |= self.installed(installed).is_err();
        Some(dropped)
    }

    /// Ends the sessions that have reported nothing in all the time that one of their orders had.
    pub fn end_stalled_sessions(&mut self) -> Vec<(SessionId, Name)> {
        let is_stalled = |(id, session): &(&SessionId, &Session)| {
            self.engines.iter().any(|it| it.unreported(**id) > Some(session.last_report))
        };
        let stalled = self.sessions.iter().filter(is_stalled);
        let stalled =
            Vec::from_iter(stalled.map(|(id, it)| (*id, it.collector.clone(), it.certificate)));
        self.upkeep.benched.retain(|_, until| self.now < *until);
        for (session, _, certificate) in &stalled {
            self.upkeep.benched.insert(*certificate, self.now + BENCH_TIME);
            self.disconnect(*session);
        }
        stalled.into_iter().map(|(session, name, _)| (session, name)).collect()
    }

    /// Frees the session's points.
    pub fn disconnect(&mut self, session: SessionId) {
        if self.sessions.remove(&session).is_some() {
            self.with_engines(|cx, engines| {
                engines.iter_mut().for_each(|engine| engine.session_ended(cx, session));
            });
        }
    }
}

/// The meter whose engine is to have a notice. Any word from one that is not registered at the point
/// puts it among the strangers.
fn sender(
    cx: Context<'_>,
    (point, notice): (PointId, &Notice),
    installed: &mut Vec<Stranger>,
) -> Option<MeterId> {
    let known = cx.registry.find_meter(notice.serial);
    let versions =
        match (notice.kind, known.filter(|meter| was_at(cx.registry, *meter, point, cx.now))) {
            (NoticeKind::Installed(versions), _) => versions,
            (_, Some(meter)) => return Some(meter),
            (_, None) => Versions::default(),
        };
    installed.push(Stranger { serial: notice.serial, point, reported: cx.now, versions });
    None
}

fn was_at(registry: &Registry, meter: MeterId, point: PointId, now: Timestamp) -> bool {
    registry.meters().get(meter.0 as usize).is_some_and(|meter| {
        let mut moves = meter.facts.changes();
        meter.facts.now().point == point
            || moves
                .any(|(time, before, _)| before.point == point && now - time < REPORTS_AFTER_MOVE)
    })
}
