//! Tokens and certificates.

use smms_proto::v1::{self, create_token_request::Expiration};

use super::{WireEnum, enums::wire_enums, parse, parse_optional, text};
use crate::{
    CredentialState, Expiry, Invalid, Issued, Party, PointScope, Role, Scope, Timestamp,
    TokenRequest, hex,
};

wire_enums! {
    Role = v1::Role { Frmp, Lnsp, Mdp, Mp, Mc, Aemo, ThirdParty }
    CredentialState = v1::CredentialState { Active, Expired, Revoked, Replaced }
}

/// A token as it stands at `now`, without its secret.
pub fn token(issued: &Issued, now: Timestamp) -> v1::Token {
    let caller = issued.caller();
    let party = caller.as_ref().and_then(|caller| caller.party());
    v1::Token {
        id: issued.id.to_string(),
        name: issued.credential.name.to_string(),
        participant: text(party.map(|party| party.participant)),
        role: party.map_or(0, |party| party.role.to_wire()),
        system: caller.as_ref().is_some_and(|caller| !caller.is_person),
        read_only: caller.is_some_and(|caller| caller.read_only),
        state: issued.state(now).to_wire(),
        creator: issued.creator.to_string(),
        create_time: Some(issued.created.into()),
        expire_time: issued.expires.map(Into::into),
        revoke_time: issued.withdrawn.map(|(time, _)| time.into()),
        secret: String::new(),
    }
}

/// A certificate as it stands at `now`.
pub fn certificate(issued: &Issued, now: Timestamp) -> v1::CollectorCertificate {
    v1::CollectorCertificate {
        pem: String::new(),
        id: issued.id.to_string(),
        name: issued.credential.name.to_string(),
        collection_points: match issued.points() {
            Some(PointScope::Only(points)) => points.iter().map(ToString::to_string).collect(),
            _ => Vec::new(),
        },
        fingerprint: hex(&issued.credential.digest.0),
        state: issued.state(now).to_wire(),
        registered: issued.lineage.registered,
        create_time: Some(issued.created.into()),
        expire_time: issued.expires.map(Into::into),
        revoke_time: issued.withdrawn.map(|(time, _)| time.into()),
    }
}

impl TryFrom<v1::CreateTokenRequest> for TokenRequest {
    type Error = Invalid;

    fn try_from(request: v1::CreateTokenRequest) -> Result<Self, Invalid> {
        let scope = if !request.operator {
            let participant = parse("participant", &request.participant)?;
            Scope::Party(Party { participant, role: Role::required("role", request.role)? })
        } else if request.participant.is_empty() && request.role == 0 {
            Scope::Fleet
        } else {
            let cause = "The operator's token has no participant or role. Give one or the other.";
            return Err(Invalid::new(cause).within("operator"));
        };
        let expiry = match request.expiration {
            Some(Expiration::ExpireTime(time)) => {
                Some(Expiry::At(super::required("expire_time", Some(time))?))
            }
            Some(Expiration::Ttl(ttl)) => Some(Expiry::After(ttl.into())),
            None => None,
        };
        Ok(Self {
            name: parse_optional("name", &request.name)?,
            scope,
            is_person: !request.system,
            read_only: request.read_only,
            expiry,
        })
    }
}
