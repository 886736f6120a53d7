//! Every RPC, who it lets in, and a request that would succeed.

use prost::Message;
use smms_model::{Component, Instruction, SigningKey, Span, SupplyAction, Timestamp};
use smms_proto::v1;
use tonic_reflection::pb::v1::{
    ServerReflectionRequest, server_reflection_request::MessageRequest,
};

use super::{
    Gate::{self, *},
    Names, Row,
};

const ANYONE: &str = "frmp lnsp mdp mp mc aemo third-party";
const NOT_AEMO: &str = "frmp lnsp mdp mp mc third-party";
const ENTITLED: &str = "frmp lnsp mdp mp mc aemo";
const HOLDERS: &str = "frmp lnsp mdp mp mc";
/// Those that see a retailer's disconnection.
const WITNESSES: &str = "frmp lnsp mp mc";

fn row<M: Message + 'static>(rpc: &'static str, gate: Gate, request: fn(&Names<'_>) -> M) -> Row {
    Row { rpc, gate, request: Box::new(move |names| request(names).encode_to_vec()) }
}

/// An RPC whose empty request will do.
fn bare(rpc: &'static str, gate: Gate) -> Row {
    row(rpc, gate, |_| ())
}

/// A request with these fields, and defaults for the rest.
macro_rules! with {
    ($message:ident { $($field:ident: $value:expr),* }) => {{
        let mut message = v1::$message::default();
        $(message.$field = $value.to_owned().into();)*
        message
    }};
}

fn target(names: &Names<'_>) -> v1::Target {
    with!(Target { nmis: [names.nmi.clone()] })
}

fn key() -> SigningKey {
    SigningKey::from_seed(&[1; 32]).unwrap()
}

fn in_days(names: &Names<'_>, days: i64) -> prost_types::Timestamp {
    let start: Timestamp = names.day.parse::<smms_model::Day>().unwrap().start();
    (start + Span::days(days)).into()
}

fn list_services(_: &Names<'_>) -> ServerReflectionRequest {
    let message_request = Some(MessageRequest::ListServices(String::new()));
    ServerReflectionRequest { message_request, host: String::new() }
}

/// Those that change anything are called in this order.
pub(super) fn rows() -> Vec<Row> {
    let areas = [
        plumbing(),
        fleet(),
        commands(),
        data(),
        provision(),
        upgrades(),
        devices(),
        rights(),
        access(),
        sites(),
        nmis(),
        safeguards(),
    ];
    areas.into_iter().flatten().collect()
}

fn plumbing() -> Vec<Row> {
    vec![
        bare("grpc.health.v1.Health/Check", Open),
        bare("grpc.health.v1.Health/Watch", Open),
        row(
            "grpc.reflection.v1.ServerReflection/ServerReflectionInfo",
            Roles(ANYONE),
            list_services,
        ),
        row(
            "grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo",
            Roles(ANYONE),
            list_services,
        ),
        bare("smms.link.v1.Link/ListPoints", Collector),
        bare("smms.link.v1.Link/ListRosters", Collector),
        bare("smms.link.v1.Link/Connect", Collector),
        bare("smms.link.v1.Certificates/RenewCertificate", Collector),
        bare("smms.link.v1.Certificates/UseCertificate", Collector),
        bare("smms.link.v1.Keys/BorrowKeys", Collector),
        bare("smms.link.v1.Keys/ProveKeys", Collector),
        bare("Node/GetTime", Roles(ANYONE)),
        bare("Node/GetStatus", Roles(ANYONE)),
        row("Node/ConfirmTime", Operator, |_| {
            with!(ConfirmTimeRequest { time: Some(std::time::SystemTime::now().into()) })
        }),
        bare("Node/VerifyStore", Operator),
        bare("Node/CreateBackup", Operator),
    ]
}

fn fleet() -> Vec<Row> {
    vec![
        row("Fleet/ImportFleet", Operator, |_| {
            with!(ImportFleetRequest { data: "nmi,serial\n6203000002,SPARE-1\n", last: true })
        }),
        bare("Fleet/ExportFleet", List(ANYONE)),
        row("Fleet/GetSite", AtSite(ENTITLED), |it| with!(GetSiteRequest { nmi: it.nmi })),
        bare("Fleet/ListMeters", List(ANYONE)),
        row("Fleet/RemoveMeter", AtSite("mp mc"), |it| {
            with!(RemoveMeterRequest { serial: if it.exist { "HOME-2" } else { "NONE-2" } })
        }),
        bare("Fleet/ListPoints", List(ANYONE)),
        row("Fleet/CreateGroup", AtSite(HOLDERS), |it| {
            with!(CreateGroupRequest { name: "own", members: target(it) })
        }),
        row("Fleet/GetGroup", AtSite(ENTITLED), |it| with!(GetGroupRequest { name: it.group })),
        bare("Fleet/ListGroups", List(ANYONE)),
        row("Fleet/RemoveGroupMembers", AtSite(HOLDERS), |it| {
            with!(RemoveGroupMembersRequest { name: "own", members: target(it) })
        }),
        row("Fleet/AddGroupMembers", AtSite(HOLDERS), |it| {
            with!(AddGroupMembersRequest { name: "own", members: target(it) })
        }),
    ]
}

fn commands() -> Vec<Row> {
    vec![
        row("Commands/CreateCommand", AtSite("frmp lnsp mc"), |it| {
            let close = v1::Instruction::from(Instruction::Supply(SupplyAction::Close));
            with!(CreateCommandRequest { instruction: close, target: target(it) })
        }),
        row("Commands/GetCommand", AtSite(WITNESSES), |it| {
            with!(GetCommandRequest { id: it.command })
        }),
        row("Commands/WatchCommand", AtSite(WITNESSES), |it| {
            with!(WatchCommandRequest { id: it.command })
        }),
        row("Commands/ListDeliveries", AtSite(WITNESSES), |it| {
            with!(ListDeliveriesRequest { command_id: it.command })
        }),
        row("Commands/ApproveCommand", AtSite("aemo"), |it| {
            with!(ApproveCommandRequest { id: it.held })
        }),
        row("Rotations/CreateRotation", AtSite("lnsp"), |it| {
            with!(CreateRotationRequest {
                groups: [it.group.clone(), "home-second-group".into()],
                target_watts: 1_u64,
                minutes: 1440_u32,
                longest_off_minutes: 720_u32,
                start_time: in_days(it, 6)
            })
        }),
        bare("Rotations/ListRotations", List(ANYONE)),
        row("Rotations/GetRotation", AtSite("lnsp"), |it| {
            with!(GetRotationRequest { id: it.rotation })
        }),
        row("Rotations/StopRotation", AtSite("lnsp"), |it| {
            with!(StopRotationRequest { id: it.rotation })
        }),
        bare("Commands/ListCommands", List(ANYONE)),
        bare("Commands/ListCommandsInForce", List(ANYONE)),
        row("Commands/EndCommand", AtSite("lnsp"), |it| with!(EndCommandRequest { id: it.shed })),
        row("Commands/CancelCommand", AtSite("frmp"), |it| {
            with!(CancelCommandRequest { id: it.command })
        }),
    ]
}

fn data() -> Vec<Row> {
    vec![
        row("Reads/ListDays", AtSite(ENTITLED), |it| {
            with!(ListDaysRequest { nmi: it.nmi, first_day: it.day, last_day: it.day })
        }),
        row("Reads/ExportReads", List(ANYONE), |it| {
            with!(ExportReadsRequest { first_day: it.day, last_day: it.day })
        }),
        row("Reads/ExportReads", AtSite(ENTITLED), |it| {
            with!(ExportReadsRequest {
                first_day: it.day,
                last_day: it.day,
                nmis: [it.nmi.clone()]
            })
        }),
        bare("Events/ListEvents", List(ANYONE)),
        row("Events/ListEvents", AtSite(ENTITLED), |it| {
            with!(ListEventsRequest { filter: with!(EventFilter { serial: it.serial }) })
        }),
        row("Events/WatchEvents", List(ANYONE), |it| {
            with!(WatchEventsRequest { start_time: in_days(it, 0) })
        }),
        row("Events/WatchEvents", AtSite(ENTITLED), |it| with!(WatchEventsRequest { nmi: it.nmi })),
        bare("Meters/ListSettingDefinitions", Roles(ANYONE)),
        bare("Meters/ListMeterSettings", List(ANYONE)),
        row("Meters/ListMeterSettings", AtSite(ENTITLED), |it| {
            with!(ListMeterSettingsRequest { filter: with!(MeterFilter { serial: it.serial }) })
        }),
        row("Meters/ListFindings", AtSite(HOLDERS), |it| {
            with!(ListFindingsRequest { nmi: it.nmi })
        }),
        bare("Meters/ListOutages", List(NOT_AEMO)),
        bare("Meters/ListAlarms", Roles(NOT_AEMO)),
        row("Meters/ListAlarms", AtSite(HOLDERS), |it| {
            with!(ListAlarmsRequest { filter: with!(MeterFilter { nmi: it.nmi }) })
        }),
        bare("Meters/ListUnregisteredMeters", Operator),
        bare("Levels/GetLevelReport", Roles(ENTITLED)),
        row("Levels/GetLevelHistory", Roles(ENTITLED), |_| {
            with!(GetLevelHistoryRequest { level: "override" })
        }),
        row("Levels/ListMisses", Roles(ENTITLED), |_| {
            with!(ListMissesRequest { level: "special-read" })
        }),
        bare("Levels/GetLevelCurve", Roles(ENTITLED)),
        row("Levels/GetLevelCurve", AtSite(WITNESSES), |it| {
            with!(GetLevelCurveRequest { command_id: it.command })
        }),
        row("Reads/GetGroupLoad", AtSite(ENTITLED), |it| {
            with!(GetGroupLoadRequest { groups: [it.group.clone()], day: it.day })
        }),
    ]
}

/// What a Metering Data Provider does.
fn provision() -> Vec<Row> {
    fn at_site(names: &Names<'_>) -> v1::MeterFilter {
        with!(MeterFilter { nmi: names.nmi })
    }
    fn mask() -> prost_types::FieldMask {
        prost_types::FieldMask { paths: vec!["paused".into()] }
    }
    vec![
        row("Reads/WatchReads", List(ANYONE), |_| with!(WatchReadsRequest { from_start: true })),
        bare("Reads/ListCompleteness", List(ANYONE)),
        row("Reads/ListCompleteness", AtSite(ENTITLED), |it| {
            with!(ListCompletenessRequest { filter: at_site(it) })
        }),
        bare("Reads/ListDayStatuses", List(ANYONE)),
        row("Reads/ListDayStatuses", AtSite(ENTITLED), |it| {
            with!(ListDayStatusesRequest { filter: at_site(it) })
        }),
        row("Reads/RetryReads", AtSite(ENTITLED), |it| {
            with!(RetryReadsRequest { filter: at_site(it) })
        }),
        row("Reads/SubstituteReads", AtSite("mdp"), |it| {
            with!(SubstituteReadsRequest {
                first_day: it.day,
                last_day: it.day,
                filter: at_site(it)
            })
        }),
        row("Reads/FinaliseReads", AtSite("mdp"), |it| {
            with!(FinaliseReadsRequest { first_day: it.day, last_day: it.day, filter: at_site(it) })
        }),
        row("Reads/ImportReads", AtSite("mdp"), |it| {
            let (nmi, day, values) = (&it.nmi, it.day.replace('-', ""), "1,".repeat(48));
            let file =
                format!("200,{nmi},E9,,E9,,OLD,kWh,30,\n300,{day},{values}A,,,20260101000000,\n");
            with!(ImportReadsRequest { data: file, last: true })
        }),
        bare("Exceptions/ListExceptions", List("mdp")),
        row("Exceptions/GetException", AtSite("mdp"), |it| {
            with!(GetExceptionRequest { id: it.exception })
        }),
        row("Exceptions/ReplaceExceptions", AtSite("mdp"), |it| {
            with!(ReplaceExceptionsRequest {
                ids: [it.exception.clone()],
                note: "A spike",
                values: ["0".to_owned()]
            })
        }),
        row("Exceptions/AcceptExceptions", AtSite("mdp"), |it| {
            with!(AcceptExceptionsRequest { ids: [it.exception.clone()], note: "It is real" })
        }),
        row("Schedules/CreateSchedule", AtSite(ENTITLED), |it| {
            let task = v1::schedule::Task::Read(with!(ScheduledRead { days: 1_u32 }));
            with!(CreateScheduleRequest {
                schedule: with!(Schedule { name: "new", task: task, target: target(it) })
            })
        }),
        bare("Schedules/ListSchedules", List(ANYONE)),
        row("Schedules/GetSchedule", AtSite("mdp"), |it| {
            with!(GetScheduleRequest { id: it.schedule })
        }),
        row("Schedules/ListScheduleRuns", AtSite("mdp"), |it| {
            with!(ListScheduleRunsRequest { id: it.schedule })
        }),
        row("Schedules/UpdateSchedule", AtSite("mdp"), |it| {
            with!(UpdateScheduleRequest {
                schedule: with!(Schedule { id: it.schedule, paused: true }),
                update_mask: mask()
            })
        }),
        row("Schedules/DeleteSchedule", AtSite("mdp"), |it| {
            with!(DeleteScheduleRequest {
                id: it.provide("schedule create read --meter HOME-1 --name")
            })
        }),
        row("Subscriptions/CreateSubscription", Roles("mdp"), |_| {
            let subscription =
                with!(Subscription { name: "new", recipient: "NEXT", role: v1::Role::Frmp });
            with!(CreateSubscriptionRequest { subscription: subscription })
        }),
        bare("Subscriptions/ListSubscriptions", List("mdp")),
        row("Subscriptions/GetSubscription", AtSite("mdp"), |it| {
            with!(GetSubscriptionRequest { id: it.subscription })
        }),
        row("Subscriptions/ListDeliveredFiles", AtSite("mdp"), |it| {
            with!(ListDeliveredFilesRequest { id: it.subscription })
        }),
        row("Subscriptions/RunSubscription", AtSite("mdp"), |it| {
            with!(RunSubscriptionRequest { id: it.subscription })
        }),
        row("Subscriptions/UpdateSubscription", AtSite("mdp"), |it| {
            let subscription = with!(Subscription { id: it.subscription, paused: true });
            with!(UpdateSubscriptionRequest { subscription: subscription, update_mask: mask() })
        }),
        row("Subscriptions/DeleteSubscription", AtSite("mdp"), |it| {
            with!(DeleteSubscriptionRequest {
                id: it.provide("subscription create spare --role mp --recipient")
            })
        }),
    ]
}

fn devices() -> Vec<Row> {
    fn keys(names: &Names<'_>, encryption_key: &'static str) -> v1::ImportKeysRequest {
        let keys = with!(KeySet {
            encryption_key: encryption_key,
            authentication_key: "a",
            master_key: "m"
        });
        with!(ImportKeysRequest { meters: [with!(MeterKeys { serial: names.serial, keys: keys })] })
    }
    vec![
        row("Devices/SetModel", Operator, |_| {
            with!(SetModelRequest { model: with!(MeterModel { name: "acme", protocol: "other" }) })
        }),
        bare("Devices/ListModels", Operator),
        row("Devices/DeleteModel", Operator, |_| with!(DeleteModelRequest { name: "acme" })),
        row("Devices/ImportKeys", Operator, |it| keys(it, "old")),
        row("Devices/RotateKeys", Operator, |it| keys(it, "new")),
        bare("Devices/ListKeys", Operator),
        row("Devices/DeleteKeys", Operator, |it| {
            with!(DeleteKeysRequest { serials: [it.serial.clone()] })
        }),
    ]
}

fn upgrades() -> Vec<Row> {
    const METER: i32 = v1::Component::Meter as i32;
    vec![
        row("Upgrades/CreateSigner", Operator, |_| {
            let signer = with!(Signer { name: "maker", public_key: key().public_key().to_vec() });
            with!(CreateSignerRequest { signer: signer })
        }),
        bare("Upgrades/ListSigners", Roles("mp")),
        row("Upgrades/CreateImage", Roles("mp"), |_| {
            let signature = key().sign(Component::Meter, "3.0".parse().unwrap(), b"new");
            with!(CreateImageRequest {
                component: METER,
                version: "3.0",
                data: "new",
                signature: signature
            })
        }),
        bare("Upgrades/ListImages", Roles("mp")),
        row("Upgrades/DeleteImage", Operator, |_| {
            with!(DeleteImageRequest { component: METER, version: "3.0" })
        }),
        row("Upgrades/DeleteSigner", Operator, |_| with!(DeleteSignerRequest { name: "maker" })),
        row("Upgrades/GetCampaign", AtSite("mp mc"), |it| {
            with!(GetCampaignRequest { id: it.campaign })
        }),
        bare("Upgrades/ListCampaigns", Roles(ANYONE)),
        row("Upgrades/PauseCampaign", AtSite("mp"), |it| {
            with!(PauseCampaignRequest { id: it.campaign })
        }),
        row("Upgrades/ResumeCampaign", AtSite("mp"), |it| {
            with!(ResumeCampaignRequest { id: it.campaign })
        }),
    ]
}

fn rights() -> Vec<Row> {
    vec![
        bare("Rights/GetRightsTable", Roles(ANYONE)),
        row("Rights/GetRightsTable", AtSite(ENTITLED), |it| {
            with!(GetRightsTableRequest { nmi: it.nmi })
        }),
        bare("Rights/ListRightsRules", List(ANYONE)),
        row("Rights/SetRight", AtSite("mc"), |it| {
            let (role, nmis) = (v1::Role::Lnsp, [it.nmi.clone()]);
            with!(SetRightRequest {
                function: "han-message",
                role: role,
                allowed: true,
                nmis: nmis,
                mc: "MCHOME"
            })
        }),
        row("Rights/CreateGrant", AtSite("mc"), |it| {
            let (end, nmis) = (in_days(it, 9), [it.nmi.clone()]);
            with!(CreateGrantRequest {
                function: "events",
                participant: "HELPER",
                end_time: end,
                nmis: nmis,
                mc: "MCHOME"
            })
        }),
        row("Rights/DeleteRightsRule", AtSite("mc"), |it| {
            let id = it.make("rights set han-status --role mdp --allow --all-sites --mc MCHOME");
            with!(DeleteRightsRuleRequest { id: id })
        }),
    ]
}

fn access() -> Vec<Row> {
    vec![
        row("Access/CreateToken", Operator, |_| with!(CreateTokenRequest { operator: true })),
        bare("Audit/ListAuditEntries", List(ANYONE)),
        bare("Audit/ExportAuditEntries", List(ANYONE)),
        row("Audit/ListAuditMeters", AtSite("frmp mc aemo"), |it| {
            with!(ListAuditMetersRequest { sequence: it.command.parse::<u64>().unwrap() })
        }),
        bare("Audit/VerifyAuditLog", Roles("aemo")),
        bare("Access/GetToken", Roles(ANYONE)),
        bare("Access/ListTokens", List(ANYONE)),
        row("Access/RevokeToken", AtSite(""), |it| {
            with!(RevokeTokenRequest {
                id: it.make("token create --participant FRMPHOME --role frmp")
            })
        }),
        row("Access/CreateCollectorCertificate", Operator, |_| {
            with!(CreateCollectorCertificateRequest {
                name: "gateway",
                collection_points: ["away-point".to_owned()]
            })
        }),
        row("Access/RegisterCollectorCertificate", Operator, |it| {
            let ca = smms_rpc::Authority::open_or_create(&it.host.folder()).unwrap();
            with!(RegisterCollectorCertificateRequest {
                name: "gateway",
                collection_points: ["away-point".to_owned()],
                pem: ca.issue_collector("gateway").unwrap()
            })
        }),
        bare("Access/ListCollectorCertificates", Operator),
        row("Access/RevokeCollectorCertificate", Operator, |_| {
            with!(RevokeCollectorCertificateRequest { name: "gateway" })
        }),
    ]
}

fn sites() -> Vec<Row> {
    fn nmis(names: &Names<'_>) -> [String; 1] {
        [names.nmi.clone()]
    }
    fn edit(field: fn(&mut v1::SiteEdit) -> &mut Option<String>, value: &str) -> v1::SiteEdit {
        let mut edit = v1::SiteEdit::default();
        *field(&mut edit) = Some(value.into());
        edit
    }
    vec![
        row("Sites/CreateSites", Operator, |_| {
            with!(CreateSitesRequest {
                nmis: ["6203000003".to_owned()],
                facts: edit(|it| &mut it.lnsp, "LNSPAWAY")
            })
        }),
        row("Sites/UpdateSites", AtSite("lnsp"), |it| {
            with!(UpdateSitesRequest { nmis: nmis(it), facts: edit(|it| &mut it.tni, "VBTS") })
        }),
        row("Sites/UpdateSites", AtSite("aemo"), |it| {
            with!(UpdateSitesRequest {
                nmis: nmis(it),
                facts: edit(|it| &mut it.frmp, "OTHER"),
                validate_only: true
            })
        }),
        bare("Sites/ListSiteChanges", List(ANYONE)),
        row("Sites/CancelSiteChange", AtSite(""), |it| {
            with!(CancelSiteChangeRequest { id: it.planned })
        }),
        row("Sites/FlagLifeSupport", AtSite("frmp lnsp mc"), |it| {
            with!(FlagLifeSupportRequest { nmis: nmis(it) })
        }),
        row("Sites/ClearLifeSupport", Operator, |it| {
            with!(ClearLifeSupportRequest { nmis: nmis(it), reason: "Moved out" })
        }),
        row("Sites/GetSiteOnDay", AtSite(ENTITLED), |it| {
            with!(GetSiteOnDayRequest { nmi: it.nmi, day: it.day })
        }),
        bare("Sites/ListSites", List(ANYONE)),
        row("Sites/ExchangeMeters", AtSite("mp mc"), |it| {
            let old = if it.exist { "HOME-2" } else { "NONE-2" };
            let exchange = with!(MeterExchange { old_serial: old, new_serial: "FRESH-2" });
            with!(ExchangeMetersRequest { exchanges: [exchange], validate_only: true })
        }),
    ]
}

fn nmis() -> Vec<Row> {
    vec![
        row("Nmis/AddNmiBlocks", Operator, |_| {
            let range = with!(NmiRange { first: "6407000000", last: "6407000099" });
            with!(AddNmiBlocksRequest { participant: "LNSPHOME", ranges: [range] })
        }),
        row("Nmis/AssignNmiBlocks", Operator, |_| {
            let blocks = v1::assign_nmi_blocks_request::Blocks::Block("6407000000".into());
            with!(AssignNmiBlocksRequest { blocks: blocks, participant: "LNSPAWAY" })
        }),
        row("Nmis/StartNmiBlock", Operator, |_| with!(StartNmiBlockRequest { nmi: "6407000010" })),
        row("Nmis/RemoveNmiBlock", Operator, |_| {
            with!(RemoveNmiBlockRequest { block: "6407000000" })
        }),
        row("Nmis/AllocateNmis", AtSite("lnsp"), |_| {
            with!(AllocateNmisRequest { participant: "LNSPHOME" })
        }),
        bare("Nmis/ListNmiAllocations", List("lnsp aemo")),
        bare("Nmis/ListNmiBlocks", List("lnsp aemo")),
    ]
}

fn safeguards() -> Vec<Row> {
    vec![
        bare("Safeguards/GetSafeguards", Roles(ANYONE)),
        row("Safeguards/SetStopSwitch", Roles("aemo"), |_| {
            with!(SetStopSwitchRequest { on: false, reason: "A drill" })
        }),
        row("Safeguards/ApproveEmergencyGroup", AtSite("lnsp"), |it| {
            with!(ApproveEmergencyGroupRequest { group: it.group })
        }),
        row("Safeguards/WithdrawEmergencyGroup", AtSite("lnsp"), |it| {
            with!(WithdrawEmergencyGroupRequest { group: it.group })
        }),
        bare("Safeguards/ListEmergencyGroups", List(ANYONE)),
    ]
}
