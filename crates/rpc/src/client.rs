//! A caller's connection to the API.

use std::time::Duration;

use tonic::{
    Request, Status,
    metadata::{AsciiMetadataValue, BinaryMetadataValue},
    service::{Interceptor, interceptor::InterceptedService},
};

use crate::{
    ConnectError, MAX_MESSAGE_BYTES, Patient, Remote,
    v1::{
        access_client::AccessClient, audit_client::AuditClient, commands_client::CommandsClient,
        devices_client::DevicesClient, events_client::EventsClient,
        exceptions_client::ExceptionsClient, fleet_client::FleetClient,
        levels_client::LevelsClient, meters_client::MetersClient, nmis_client::NmisClient,
        node_client::NodeClient, reads_client::ReadsClient, rights_client::RightsClient,
        rotations_client::RotationsClient, safeguards_client::SafeguardsClient,
        schedules_client::SchedulesClient, sites_client::SitesClient,
        subscriptions_client::SubscriptionsClient, upgrades_client::UpgradesClient,
    },
};

/// Says why a call is made, for the audit log.
pub const REASON_HEADER: &str = "smms-reason";
/// The same, for any text in UTF-8.
pub const BINARY_REASON_HEADER: &str = "smms-reason-bin";

/// A connection whose calls carry a token.
pub type Authorized = InterceptedService<Patient, Bearer>;

/// Adds `authorization: Bearer TOKEN` to each call. `Debug` does not show the token.
#[derive(Clone, Debug)]
pub struct Bearer(AsciiMetadataValue, Option<BinaryMetadataValue>);

impl Bearer {
    fn new(token: &str) -> Result<Self, ConnectError> {
        let token = token.trim();
        if token.is_empty() || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(ConnectError::BadToken);
        }
        let mut header: AsciiMetadataValue =
            format!("Bearer {token}").parse().map_err(|_| ConnectError::BadToken)?;
        header.set_sensitive(true);
        Ok(Self(header, None))
    }
}

impl Interceptor for Bearer {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        request.metadata_mut().insert("authorization", self.0.clone());
        if let Some(reason) = &self.1 {
            request.metadata_mut().insert_bin(BINARY_REASON_HEADER, reason.clone());
        }
        Ok(request)
    }
}

/// Every service of the API. Clones share one connection.
#[derive(Clone, Debug)]
pub struct Client {
    channel: Patient,
    bearer: Bearer,
}

macro_rules! services {
    ($($(#[$meta:meta])* $name:ident: $stub:ident,)+) => {$(
        $(#[$meta])*
        pub fn $name(&self) -> $stub<Authorized> {
            $stub::with_interceptor(self.channel.clone(), self.bearer.clone())
                .max_decoding_message_size(MAX_MESSAGE_BYTES)
                .max_encoding_message_size(MAX_MESSAGE_BYTES)
        }
    )+};
}

impl Client {
    /// Connects. The server first sees the token with the first call.
    pub async fn connect(remote: &Remote, token: &str) -> Result<Self, ConnectError> {
        let bearer = Bearer::new(token)?;
        Ok(Self { channel: Patient::new(remote.connect(None).await?), bearer })
    }

    /// Another caller, on the same connection.
    pub fn with_token(&self, token: &str) -> Result<Self, ConnectError> {
        Ok(Self { channel: self.channel.clone(), bearer: Bearer::new(token)? })
    }

    /// A call that is refused with a hint of when to try again is then sent again, for as
    /// long as `patience` lasts. By default none is.
    #[must_use]
    pub fn patient(mut self, patience: Duration) -> Self {
        self.channel.patience = patience;
        self
    }

    /// Its calls give this reason, for the audit log.
    #[must_use]
    pub fn because(mut self, reason: Option<&smms_model::Reason>) -> Self {
        self.bearer.1 = reason.map(|it| BinaryMetadataValue::from_bytes(it.as_str().as_bytes()));
        self
    }

    services! {
        /// The registry.
        fleet: FleetClient,
        /// NMIs' roles and life cycle, and meter exchanges.
        sites: SitesClient,
        /// Commands and their deliveries.
        commands: CommandsClient,
        /// The stored days.
        reads: ReadsClient,
        /// The meters' event logs.
        events: EventsClient,
        /// What is known of the meters: settings, outages and alarms.
        meters: MetersClient,
        /// Real meters' models and keys.
        devices: DevicesClient,
        /// Blocks of NMIs, and allocation from them.
        nmis: NmisClient,
        /// Days that failed validation.
        exceptions: ExceptionsClient,
        /// Reads and other instructions that recur.
        schedules: SchedulesClient,
        /// Shedding groups in turn.
        rotations: RotationsClient,
        /// Delivery of days as files.
        subscriptions: SubscriptionsClient,
        /// The limits on harm.
        safeguards: SafeguardsClient,
        /// Images and campaigns.
        upgrades: UpgradesClient,
        /// Verdicts on the performance levels.
        levels: LevelsClient,
        /// Certificates.
        access: AccessClient,
        /// The audit log.
        audit: AuditClient,
        /// Who may do what.
        rights: RightsClient,
        /// The server itself.
        node: NodeClient,
    }
}
