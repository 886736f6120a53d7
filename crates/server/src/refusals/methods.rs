//! The RPCs as the audit log sees them, from the API's own descriptors.

use std::{collections::HashMap, sync::Arc};

use prost::{
    Message,
    encoding::{WireType, decode_key, decode_varint},
};
use prost_types::{DescriptorProto, FileDescriptorSet, field_descriptor_proto::Type};
use smms_model::audit::{MAX_NAMED, Refusal};

use crate::methods::{PREFIX_BYTES, only_reads};

/// The only fields of a request that are written down. None of them is ever a secret.
const NAMING: [&str; 14] = [
    "id",
    "command_id",
    "nmi",
    "nmis",
    "serial",
    "serials",
    "name",
    "group",
    "groups",
    "within_group",
    "participant",
    "function",
    "version",
    "reason",
];
/// The action of the entry that an RPC writes when it succeeds.
const ACTIONS: &[(&str, &str)] = &[
    ("CreateCommand", "send"),
    ("EndCommand", "send"),
    ("CancelCommand", "cancel"),
    ("ImportFleet", "fleet-import"),
    ("RemoveMeter", "fleet-remove"),
    ("ExchangeMeters", "fleet-exchange"),
    ("CreateGroup", "group-create"),
    ("AddGroupMembers", "group-add"),
    ("RemoveGroupMembers", "group-remove"),
    ("CreateToken", "credential"),
    ("RevokeToken", "credential-end"),
    ("CreateCollectorCertificate", "credential"),
    ("RegisterCollectorCertificate", "credential"),
    ("RevokeCollectorCertificate", "credential-end"),
    ("ApproveCommand", "approve"),
    ("SetStopSwitch", "stop"),
    ("ApproveEmergencyGroup", "group-approve"),
    ("WithdrawEmergencyGroup", "group-withdraw"),
    ("CreateSites", "site-create"),
    ("UpdateSites", "site-change"),
    ("CancelSiteChange", "site-cancel"),
    ("FlagLifeSupport", "life-support"),
    ("ClearLifeSupport", "life-support"),
    ("AllocateNmis", "nmi-allocate"),
    ("AddNmiBlocks", "nmi-blocks"),
    ("AssignNmiBlocks", "nmi-blocks"),
    ("StartNmiBlock", "nmi-blocks"),
    ("RemoveNmiBlock", "nmi-blocks"),
    ("SetRight", "rights"),
    ("CreateGrant", "rights"),
    ("DeleteRightsRule", "rights-end"),
    ("CreateSigner", "signer-add"),
    ("DeleteSigner", "signer-remove"),
    ("CreateImage", "image-add"),
    ("DeleteImage", "image-remove"),
    ("PauseCampaign", "campaign"),
    ("ResumeCampaign", "campaign"),
    ("ImportReads", "reads-import"),
    ("RetryReads", "send"),
    ("SubstituteReads", "reads-substitute"),
    ("FinaliseReads", "reads-finalise"),
    ("AcceptExceptions", "exception-accept"),
    ("ReplaceExceptions", "exception-replace"),
    ("CreateRotation", "send"),
    ("StopRotation", "cancel"),
    ("CreateSchedule", "schedule"),
    ("UpdateSchedule", "schedule"),
    ("DeleteSchedule", "schedule"),
    ("CreateSubscription", "subscription"),
    ("UpdateSubscription", "subscription"),
    ("DeleteSubscription", "subscription"),
    ("RunSubscription", "subscription"),
    ("SetModel", "model"),
    ("DeleteModel", "model"),
    ("ImportKeys", "keys"),
    ("RotateKeys", "keys"),
    ("DeleteKeys", "keys"),
    ("ConfirmTime", "clock"),
    ("CreateBackup", "backup"),
];
/// A request, its target, and one more.
const MAX_DEPTH: usize = 3;
const MAX_NAMES_SHOWN: usize = 12;
const MAX_NAME_BYTES: usize = 64;

/// By number.
type Fields = HashMap<u32, Field>;

enum Field {
    Naming(&'static str),
    ValidateOnly,
    Message(Fields),
}

pub(super) struct Method {
    /// Such as `Fleet.RemoveMeter`.
    name: String,
    action: String,
    pub(super) changes: bool,
    pub(super) streams: bool,
    fields: Fields,
}

pub(super) struct Methods {
    by_path: HashMap<String, Arc<Method>>,
    /// Any other path. A stranger chooses it, so it is not written down.
    other: Arc<Method>,
}

impl Methods {
    pub(super) fn of_api() -> Result<Self, prost::DecodeError> {
        let files = FileDescriptorSet::decode(smms_proto::DESCRIPTORS)?.file;
        let messages = HashMap::from_iter(files.iter().flat_map(|file| {
            file.message_type.iter().map(|it| (format!(".{}.{}", file.package(), it.name()), it))
        }));
        let mut by_path = HashMap::new();
        for (file, service) in files.iter().flat_map(|it| it.service.iter().map(move |s| (it, s))) {
            // Collectors' reports are not callers' changes, and their streams carry the night's reads.
            let is_public = file.package() == "smms.v1";
            for rpc in &service.method {
                let name = rpc.name();
                let action = ACTIONS.iter().find(|(rpc, _)| *rpc == name);
                let method = Method {
                    name: format!("{}.{name}", service.name()),
                    action: action.map_or_else(|| hyphenated(name), |(_, it)| (*it).to_owned()),
                    changes: is_public && !only_reads(name),
                    streams: is_public && rpc.server_streaming(),
                    fields: fields(&messages, rpc.input_type(), MAX_DEPTH),
                };
                let path = format!("/{}.{}/{name}", file.package(), service.name());
                by_path.insert(path, Arc::new(method));
            }
        }
        let (name, action) = ("Reflection, or an unknown method".to_owned(), "other".to_owned());
        let other = Method { name, action, changes: false, streams: false, fields: Fields::new() };
        Ok(Self { by_path, other: Arc::new(other) })
    }

    pub(super) fn find(&self, path: &str) -> Arc<Method> {
        Arc::clone(self.by_path.get(path).unwrap_or(&self.other))
    }
}

fn fields(messages: &HashMap<String, &DescriptorProto>, name: &str, depth: usize) -> Fields {
    let all = messages.get(name).filter(|_| depth > 0).into_iter().flat_map(|it| &it.field);
    let kept = all.filter_map(|field| {
        let kind = match (field.r#type(), field.name()) {
            (Type::String, name) => Field::Naming(NAMING.into_iter().find(|it| *it == name)?),
            (Type::Bool, "validate_only") => Field::ValidateOnly,
            (Type::Message, _) => Field::Message(fields(messages, field.type_name(), depth - 1)),
            _ => return None,
        };
        Some((field.number().unsigned_abs(), kind))
    });
    kept.collect()
}

fn hyphenated(name: &str) -> String {
    let words = name.chars().flat_map(|c| c.is_uppercase().then_some('-').into_iter().chain([c]));
    words.skip(1).collect::<String>().to_lowercase()
}

impl Method {
    /// `body` is the start of the request, which may break off anywhere.
    pub(super) fn refusal(&self, body: &[u8], cause: &str) -> Refusal {
        let mut names = Vec::new();
        read(body.get(PREFIX_BYTES..).unwrap_or_default(), &self.fields, &mut names);
        let all = |wanted: &'static [&str]| {
            names.iter().filter(move |(field, _)| wanted.contains(field)).map(|(_, text)| *text)
        };
        let shown = names.iter().filter(|(field, _)| !["reason", "validate_only"].contains(field));
        let mut asked = self.name.clone();
        for (index, (field, text)) in shown.enumerate().take(MAX_NAMES_SHOWN + 1) {
            let text = &text[..text.floor_char_boundary(MAX_NAME_BYTES)];
            asked += &match index {
                0 => format!(": {field} {text}"),
                MAX_NAMES_SHOWN => ", and more".to_owned(),
                _ => format!(", {field} {text}"),
            };
        }
        let action = all(&["validate_only"]).next().map_or(&*self.action, |_| "dry-run");
        let is_command = ["Command", "Campaign"].iter().any(|it| self.name.ends_with(it));
        let command = all(if is_command { &["id"] } else { &["command_id"] }).next();
        Refusal {
            nmis: all(&["nmi", "nmis"]).filter_map(|it| it.parse().ok()).take(MAX_NAMED).collect(),
            command: command.and_then(|id| id.parse().ok()),
            reason: all(&["reason"]).find_map(|reason| reason.parse().ok()),
            ..Refusal::new(action, &asked, cause)
        }
    }
}

/// Gathers the naming fields of a message, up to where it breaks off.
fn read<'a>(
    mut message: &'a [u8],
    fields: &Fields,
    names: &mut Vec<(&'static str, &'a str)>,
) -> Option<()> {
    while !message.is_empty() {
        let (number, wire_type) = decode_key(&mut message).ok()?;
        let length = match wire_type {
            WireType::Varint => {
                let is_set = decode_varint(&mut message).ok()? != 0;
                if is_set && matches!(fields.get(&number), Some(Field::ValidateOnly)) {
                    names.push(("validate_only", ""));
                }
                continue;
            }
            WireType::ThirtyTwoBit => 4,
            WireType::SixtyFourBit => 8,
            WireType::LengthDelimited => decode_varint(&mut message).ok()?.try_into().ok()?,
            WireType::StartGroup | WireType::EndGroup => return None,
        };
        let (value, rest) = message.split_at(length.min(message.len()));
        match fields.get(&number) {
            Some(Field::Message(fields)) => _ = read(value, fields, names),
            Some(Field::Naming(field)) if value.len() == length => {
                names.extend(str::from_utf8(value).ok().map(|text| (*field, text)));
            }
            _ => {}
        }
        message = rest;
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use smms_proto::v1;

    use super::*;

    fn body(message: impl Message) -> Vec<u8> {
        [vec![0; PREFIX_BYTES], message.encode_to_vec()].concat()
    }

    #[test]
    fn a_request_gives_its_names_wherever_it_breaks_off() {
        let method = Methods::of_api().unwrap().find("/smms.v1.Commands/CreateCommand");
        let nmis = vec!["6102000001".to_owned(), "oops\n".to_owned()];
        let body = body(v1::CreateCommandRequest {
            target: Some(v1::Target { nmis, ..Default::default() }),
            idempotency_key: "not a name".into(),
            reason: "unpaid".into(),
            ..Default::default()
        });
        let whole = method.refusal(&body, "No.");
        assert_eq!(whole.asked, "Commands.CreateCommand: nmis 6102000001, nmis oops ");
        assert_eq!((&*whole.action, whole.reason.unwrap().as_str()), ("send", "unpaid"));
        assert_eq!(whole.nmis, ["6102000001".parse().unwrap()]);
        for length in 0..body.len() {
            assert!(whole.asked.starts_with(&method.refusal(&body[..length], "No.").asked));
        }
    }

    #[test]
    fn every_action_is_that_of_an_rpc() {
        let methods = Methods::of_api().unwrap();
        for (rpc, _) in ACTIONS {
            assert!(methods.by_path.keys().any(|it| it.ends_with(&format!("/{rpc}"))), "{rpc}");
        }
    }

    #[test]
    fn an_rpc_is_a_change_unless_its_name_says_that_it_reads() {
        let methods = Methods::of_api().unwrap();
        assert!(methods.find("/smms.v1.Fleet/RemoveMeter").changes);
        let list = methods.find("/smms.v1.Fleet/ListMeters");
        assert_eq!((list.changes, &*list.action), (false, "list-meters"));
        assert_eq!(methods.find("/smms.v1.Fleet/=cmd").action, "other");
    }
}
