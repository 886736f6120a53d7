//! The services, each behind its gate.

use smms_rpc::{
    MAX_MESSAGE_BYTES,
    link::{
        certificates_server::CertificatesServer, keys_server::KeysServer, link_server::LinkServer,
    },
    v1::{
        access_server::AccessServer, audit_server::AuditServer, commands_server::CommandsServer,
        devices_server::DevicesServer, events_server::EventsServer,
        exceptions_server::ExceptionsServer, fleet_server::FleetServer,
        levels_server::LevelsServer, meters_server::MetersServer, nmis_server::NmisServer,
        node_server::NodeServer, reads_server::ReadsServer, rights_server::RightsServer,
        rotations_server::RotationsServer, safeguards_server::SafeguardsServer,
        schedules_server::SchedulesServer, sites_server::SitesServer,
        subscriptions_server::SubscriptionsServer, upgrades_server::UpgradesServer,
    },
};
use tonic::{server::NamedService, service::Routes};
use tonic_health::ServingStatus;

use crate::{
    ServerError,
    api::Api,
    auth::{check_certificate, check_token},
    error::runtime,
    gate::Gate,
};

/// Every service but health needs a token or a certificate.
pub(crate) async fn routes(api: Api) -> Result<Routes, ServerError> {
    let (reporter, health) = tonic_health::server::health_reporter();
    let (mut routes, mut names) = (Routes::new(health), vec![""]);
    macro_rules! add {
        ($check:expr; $($server:ident),+) => {$(
            reporter.set_serving::<$server<Api>>().await;
            names.push($server::<Api>::NAME);
            let service = |api| $server::new(api).max_decoding_message_size(MAX_MESSAGE_BYTES);
            routes = routes.add_service(Gate::new(&api, $check, service));
        )+};
    }
    let (token, certificate) = (check_token, check_certificate);
    add!(token; FleetServer, CommandsServer, ReadsServer, EventsServer, LevelsServer, AccessServer, NodeServer);
    add!(token; MetersServer, NmisServer, SitesServer, UpgradesServer, AuditServer, RotationsServer, DevicesServer);
    add!(token; RightsServer, SafeguardsServer, ExceptionsServer, SchedulesServer, SubscriptionsServer);
    add!(certificate; LinkServer, CertificatesServer, KeysServer);
    let mut condition = api.condition.clone();
    tokio::spawn(async move {
        drop(condition.wait_for(|it| it.check_open().is_err()).await);
        for name in names {
            reporter.set_service_status(name, ServingStatus::NotServing).await;
        }
    });
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(smms_proto::DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_types::pb::FILE_DESCRIPTOR_SET)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let v1 = reflection().build_v1().map_err(runtime)?;
    let v1alpha = reflection().build_v1alpha().map_err(runtime)?;
    Ok(routes
        .add_service(Gate::new(&api, check_token, move |_| v1.clone()))
        .add_service(Gate::new(&api, check_token, move |_| v1alpha.clone())))
}
