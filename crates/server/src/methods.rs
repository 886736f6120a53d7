//! What the gate knows of a method from its path.

use std::{collections::BTreeMap, sync::LazyLock};

use prost::Message;
use prost_types::FileDescriptorSet;

/// What goes before a gRPC message: a flag and a length.
pub(crate) const PREFIX_BYTES: usize = 5;
pub(crate) const CREATE_COMMAND: &str = "/smms.v1.Commands/CreateCommand";
/// A lane follows its session, which can pass to a renewed certificate, so it ends itself.
const LANE: &str = "/smms.link.v1.Link/Connect";

/// An RPC with any other name is taken to change something.
const READING: [&str; 6] = ["Get", "List", "Watch", "Export", "Check", "Verify"];

/// No rate limit refuses or counts these. Each stops or prevents harm, or comes before a
/// command that does.
const NEVER_LIMITED: &[&str] = &[
    "/smms.v1.Access/RevokeToken",
    "/smms.v1.Commands/ApproveCommand",
    "/smms.v1.Commands/CancelCommand",
    "/smms.v1.Commands/EndCommand",
    "/smms.v1.Node/GetTime",
    "/smms.v1.Rotations/StopRotation",
    "/smms.v1.Safeguards/SetStopSwitch",
    "/smms.v1.Sites/FlagLifeSupport",
];

/// Which of a call's two sides are streams.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Streams {
    pub(crate) request: bool,
    pub(crate) response: bool,
}

static METHODS: LazyLock<BTreeMap<String, Streams>> = LazyLock::new(|| {
    let mut methods = BTreeMap::new();
    for file in FileDescriptorSet::decode(smms_proto::DESCRIPTORS).unwrap_or_default().file {
        for service in &file.service {
            methods.extend(service.method.iter().map(|it| {
                let path = format!("/{}.{}/{}", file.package(), service.name(), it.name());
                (path, Streams { request: it.client_streaming(), response: it.server_streaming() })
            }));
        }
    }
    methods
});

/// The streams that must end with the call's credential. A method that is not known, as
/// reflection's, is taken to have both.
pub(crate) fn streams_to_guard(path: &str) -> Streams {
    if path == LANE {
        return Streams { request: false, response: false };
    }
    *METHODS.get(path).unwrap_or(&Streams { request: true, response: true })
}

/// Such as `smms.v1.Node/GetTime`. A stranger chooses the path, so all unknown ones are alike.
pub(crate) fn name(path: &str) -> &'static str {
    METHODS.get_key_value(path).map_or("other", |(known, _)| known.trim_start_matches('/'))
}

pub(crate) fn only_reads(name: &str) -> bool {
    READING.iter().any(|verb| name.starts_with(verb))
}

/// Whether it must wait while the disk is short of room. A backup is then needed most.
pub(crate) fn needs_room(path: &str) -> bool {
    let name = path.rsplit('/').next().unwrap_or(path);
    path.starts_with("/smms.v1.")
        && !only_reads(name)
        && !["CreateBackup", "ConfirmTime"].contains(&name)
}

/// Collectors' calls are few, and nothing works without them.
pub(crate) fn is_of_link(path: &str) -> bool {
    path.starts_with("/smms.link.")
}

pub(crate) fn is_never_limited(path: &str) -> bool {
    NEVER_LIMITED.contains(&path)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_methods_that_are_never_limited_exist() {
        for path in NEVER_LIMITED.iter().chain([&CREATE_COMMAND]) {
            assert!(METHODS.contains_key(*path), "{path}");
        }
    }
}
