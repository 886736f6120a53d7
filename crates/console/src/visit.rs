//! One request of someone who is signed in, and what a page answers.

use std::{fmt::Display, str::FromStr, sync::Arc};

use axum::response::Response;
use jiff::tz::{self, TimeZone, TimeZoneDatabase};
use maud::Markup;
use smms_model::{Day, Function, Role, Timestamp, wire::WireEnum};
use smms_proto::v1;
use smms_rpc::Client;
use tonic::{Code, Status};

use crate::session::Session;

pub(crate) type Result<T = Reply> = std::result::Result<T, Status>;

pub(crate) enum Reply {
    Page(Page),
    /// To this path.
    Go(String),
    File(Response),
}

pub(crate) struct Page {
    pub(crate) title: String,
    pub(crate) body: Markup,
}

pub(crate) fn page(title: impl Display, body: Markup) -> Result {
    Ok(Reply::Page(Page { title: title.to_string(), body }))
}

/// Those of the query, or of a posted form.
pub(crate) struct Params(Vec<(String, String)>);

impl Params {
    pub(crate) fn parse(encoded: &[u8]) -> Self {
        Self(
            form_urlencoded::parse(encoded)
                .map(|(name, value)| (name.into(), value.trim().into()))
                .collect(),
        )
    }

    /// Empty if it was not given.
    pub(crate) fn text(&self, name: &str) -> &str {
        self.0.iter().find(|it| it.0 == name).map_or("", |it| &it.1)
    }

    pub(crate) fn pairs(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }
}

/// Pairs with no value are left out.
pub(crate) fn url(path: &str, pairs: &[(&str, &str)]) -> String {
    let mut query = form_urlencoded::Serializer::new(String::new());
    match query.extend_pairs(pairs.iter().filter(|it| !it.1.is_empty())).finish() {
        query if query.is_empty() => path.to_owned(),
        query => format!("{path}?{query}"),
    }
}

/// The answer, or `None` if this caller may not ask, so that a page can leave that part out.
pub(crate) fn if_allowed<T>(answer: Result<tonic::Response<T>>) -> Result<Option<T>> {
    match answer {
        Err(status) if status.code() == Code::PermissionDenied => Ok(None),
        answer => Ok(Some(answer?.into_inner())),
    }
}

pub(crate) fn invalid(cause: impl Display) -> Status {
    Status::invalid_argument(cause.to_string())
}

pub(crate) struct Visit {
    pub(crate) session: Arc<Session>,
    pub(crate) client: Client,
    pub(crate) path: String,
    pub(crate) params: Params,
    /// By the server's clock.
    pub(crate) now: Timestamp,
    /// The operator's, or else market time.
    zone: Option<TimeZone>,
}

impl Visit {
    /// Its call also finds whether the token is still in force.
    pub(crate) async fn begin(session: Arc<Session>, path: &str, params: Params) -> Result<Self> {
        let time = session.client.node().get_time(v1::GetTimeRequest {}).await?.into_inner();
        let now = time.now.unwrap_or_default().try_into().map_err(invalid)?;
        let zone = TimeZoneDatabase::bundled().get(&time.local_zone).ok();
        let client = session.client.clone().because(params.text("reason").parse().ok().as_ref());
        Ok(Self { session, client, path: path.to_owned(), params, now, zone })
    }

    pub(crate) fn text(&self, name: &str) -> String {
        self.params.text(name).to_owned()
    }

    pub(crate) fn has(&self, name: &str) -> bool {
        !self.params.text(name).is_empty()
    }

    pub(crate) fn all(&self, name: &str) -> Vec<String> {
        self.params
            .pairs()
            .filter(|it| it.0 == name && !it.1.is_empty())
            .map(|it| it.1.to_owned())
            .collect()
    }

    pub(crate) fn parsed<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>> {
        smms_model::wire::parse_optional(name, self.params.text(name)).map_err(invalid)
    }

    /// An enum's number, or 0 if it was not given.
    pub(crate) fn choice<T: FromStr<Err: Display> + WireEnum>(&self, name: &str) -> Result<i32> {
        Ok(self.parsed::<T>(name)?.map_or(0, WireEnum::to_wire))
    }

    pub(crate) fn day(&self, name: &str, days_ago: i32) -> Result<Day> {
        Ok(self.parsed(name)?.unwrap_or(self.now.day() - days_ago))
    }

    /// The `nmi`, `serial`, `group` and `point` that a list is narrowed to.
    pub(crate) fn meters(&self) -> Option<v1::MeterFilter> {
        let [nmi, serial, group, collection_point] =
            ["nmi", "serial", "group", "point"].map(|it| self.text(it));
        Some(v1::MeterFilter { nmi, serial, group, collection_point })
    }

    /// This page from its start, with some of its query changed.
    pub(crate) fn with(&self, changes: &[(&str, &str)]) -> String {
        let kept = self
            .params
            .pairs()
            .filter(|it| it.0 != "page" && changes.iter().all(|new| new.0 != it.0));
        url(&self.path, &Vec::from_iter(kept.chain(changes.iter().copied())))
    }

    /// `None` for the operator.
    pub(crate) fn role(&self) -> Option<Role> {
        Role::optional("", self.session.caller.role).ok().flatten()
    }

    /// Whether to offer it. The API decides whether it is done.
    pub(crate) fn usually_may(&self, function: Function) -> bool {
        !self.session.read_only && self.usually_has(function)
    }

    pub(crate) fn usually_has(&self, function: Function) -> bool {
        self.role().is_none_or(|role| function.is_default_for(role))
    }

    /// Makes the call only if the role has the function, since each refusal is audited.
    pub(crate) async fn ask<T>(
        &self,
        function: Function,
        call: impl Future<Output = Result<tonic::Response<T>>>,
    ) -> Result<Option<T>> {
        if self.usually_has(function) { if_allowed(call.await) } else { Ok(None) }
    }

    /// `None` while it is off.
    pub(crate) async fn stop_switch(&self) -> Result<Option<v1::StopSwitch>> {
        let safeguards =
            self.client.safeguards().get_safeguards(v1::GetSafeguardsRequest {}).await?;
        Ok(safeguards.into_inner().stop)
    }

    /// In this format of `strftime`, and then the zone.
    pub(crate) fn local(&self, time: Timestamp, format: &str) -> String {
        let instant = jiff::Timestamp::from_millisecond(time.as_millis()).unwrap_or_default();
        let zoned =
            instant.to_zoned_datetime(self.zone.clone().unwrap_or(TimeZone::fixed(tz::offset(10))));
        let zone = self.zone.as_ref().map_or("AEST".into(), |_| zoned.strftime("%Z").to_string());
        format!("{} {zone}", zoned.strftime(format))
    }

    /// Empty if it is unset.
    pub(crate) fn time(&self, time: Option<prost_types::Timestamp>) -> String {
        instant(time).map(|it| self.local(it, "%Y-%m-%d %H:%M:%S")).unwrap_or_default()
    }
}

pub(crate) fn instant(time: Option<prost_types::Timestamp>) -> Option<Timestamp> {
    time?.try_into().ok()
}
