//! `smms certificate`: what a collector shows to reach its points.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use smms_model::{CredentialState, Name, PointName, Span};
use smms_proto::v1;
use smms_rpc::Identity;

use crate::{
    exit::{Exit, Failure, Outcome},
    export::{Draft, Readers},
    fields::{time_json, time_text, word, word_text},
    global::Global,
    listing::{Limit, Listed},
    output::Output,
    table::{
        Column::{self, Left, Right},
        counted,
    },
    when,
};

/// More than these would not fit on a line.
const POINTS_SHOWN: usize = 3;

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Args {
    /// Issue a collector's certificate. It replaces any earlier one of that name
    Create {
        #[command(flatten)]
        collector: Collector,
        /// How long it lasts. A collector renews it by itself [default: 365d]
        #[arg(long, value_name = "DURATION", value_parser = when::duration)]
        expires_in: Option<Span>,
        /// Where to write the certificate and its private key
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
    },
    /// Let in a certificate from your own CA. It replaces any earlier one of that name
    Register {
        #[command(flatten)]
        collector: Collector,
        /// The certificate, and any intermediate CAs after it. A key beside them is not sent
        #[arg(long, value_name = "FILE")]
        certificate: PathBuf,
    },
    /// On a collector's host: renew its certificate now, in its file. It needs no token
    Renew {
        /// The collector's certificate and key
        file: PathBuf,
    },
    /// List the certificates in force, and when each expires
    List {
        /// Also those that have ended
        #[arg(long)]
        all: bool,
        #[command(flatten)]
        limit: Limit,
    },
    /// End a collector's certificate and its session at once, and free its points
    Revoke {
        /// The collector's name
        name: Name,
    },
}

#[derive(Debug, clap::Args)]
pub(crate) struct Collector {
    /// The collector's name
    name: Name,
    /// The collection points that it may serve
    #[arg(long, required_unless_present = "renew", num_args = 1.., value_delimiter = ',')]
    point: Vec<PointName>,
    /// Keep its earlier certificate in force until it uses this one, and by default its points
    #[arg(long)]
    renew: bool,
}

impl Collector {
    fn points(&self) -> Vec<String> {
        self.point.iter().map(ToString::to_string).collect()
    }
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let access = async || Ok::<_, Failure>(global.connect().await?.access());
        match self {
            Self::Create { collector, expires_in, out: path } => {
                // Opened first: issuing withdraws the old one, and the new key exists only here.
                let mut draft = Draft::create(&path, Readers::Owner)?;
                let request = v1::CreateCollectorCertificateRequest {
                    name: collector.name.to_string(),
                    collection_points: collector.points(),
                    ttl: expires_in.map(Into::into),
                    renew: collector.renew,
                };
                let issued =
                    access().await?.create_collector_certificate(request).await?.into_inner();
                draft.write(issued.pem.as_bytes())?;
                draft.finish()?;
                let (name, file, end) =
                    (&issued.name, path.display(), time_text(issued.expire_time));
                let mut value = issued.json();
                value["file"] = json!(file.to_string());
                out.report(
                    &value,
                    format_args!(
                        "Wrote the certificate and key of {name} to {file}. Keep it private.\n\
                     It lasts until {end}."
                    ),
                );
            }
            Self::Register { collector, certificate } => {
                let request = v1::RegisterCollectorCertificateRequest {
                    name: collector.name.to_string(),
                    collection_points: collector.points(),
                    pem: smms_rpc::certificates_in(&certificate).map_err(Failure::refused)?,
                    renew: collector.renew,
                };
                let added =
                    access().await?.register_collector_certificate(request).await?.into_inner();
                let (name, end) = (&added.name, time_text(added.expire_time));
                out.report(
                    &added.json(),
                    format_args!("Registered the certificate of {name}. It lasts until {end}."),
                );
            }
            Self::Renew { file } => renew(&file, global, out).await?,
            Self::List { all, limit } => {
                let mut access = access().await?;
                let pages = async |page_size, page_token| {
                    let request = v1::ListCollectorCertificatesRequest {
                        page_size,
                        page_token,
                        show_ended: all,
                    };
                    let page = access.list_collector_certificates(request).await?.into_inner();
                    Ok((page.certificates, page.next_page_token))
                };
                return limit.listing().print(out, pages).await;
            }
            Self::Revoke { name } => {
                let request = v1::RevokeCollectorCertificateRequest { name: name.to_string() };
                let ended =
                    access().await?.revoke_collector_certificate(request).await?.into_inner();
                let state = word_text::<CredentialState>(ended.state);
                out.report(
                    &ended.json(),
                    format_args!("The certificate of {name} is {state}, and its points are free."),
                );
                if ended.expire_time.is_none() {
                    out.say("A lone server writes a new collector.pem when it next starts. A cluster's nodes keep the file, unused.");
                }
            }
        }
        Ok(Exit::Success)
    }
}

async fn renew(file: &Path, global: &Global, out: &mut Output) -> Result<(), Failure> {
    let identity = Identity::read(file).map_err(Failure::refused)?;
    let renewed = identity.renew(global.remote()?.connect(Some(identity.pem())).await?).await?;
    let (file, end) = (file.display().to_string(), renewed.renewal().map(|(_, end)| end.into()));
    out.report(
        &json!({ "file": file, "expire_time": time_json(end) }),
        format_args!(
            "Renewed {file} until {}. A collector that runs on it takes it up by itself.",
            time_text(end)
        ),
    );
    Ok(())
}

impl Listed for v1::CollectorCertificate {
    const PLURAL: &'static str = "certificates";
    const COLUMNS: &'static [Column] =
        &[Right("ID"), Left("Collector"), Left("State"), Left("Expires"), Left("Points")];

    fn json(&self) -> Value {
        json!({
            "id": self.id,
            "name": self.name,
            "collection_points": self.collection_points,
            "fingerprint": self.fingerprint,
            "state": word::<CredentialState>(self.state),
            "registered": self.registered,
            "create_time": time_json(self.create_time),
            "expire_time": time_json(self.expire_time),
            "revoke_time": time_json(self.revoke_time),
        })
    }

    fn row(&self) -> Vec<String> {
        vec![
            self.id.clone(),
            self.name.clone(),
            word_text::<CredentialState>(self.state),
            self.expire_time.map_or("never".into(), |end| time_text(Some(end))),
            match self.collection_points.len() {
                0 => "all".into(),
                1..=POINTS_SHOWN => self.collection_points.join(", "),
                many => counted(many as u64, "point"),
            },
        ]
    }
}
