//! `smms certificate`: what a collector shows to reach its points.

use std::path::PathBuf;

use serde_json::json;
use smms_model::{Name, PointName};
use smms_proto::v1;

use crate::{
    exit::{Exit, Outcome},
    export::{Draft, Readers},
    global::Global,
    output::Output,
};

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Args {
    /// Issue a collector's certificate. It replaces any earlier one of that name
    Create {
        /// The collector's name
        name: Name,
        /// The collection points that it may serve
        #[arg(long, required = true, num_args = 1.., value_delimiter = ',')]
        point: Vec<PointName>,
        /// Where to write the certificate and its private key
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
    },
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let Self::Create { name, point, out: path } = self;
        // Opened first: issuing withdraws the old certificate, and the new key exists only here.
        let mut draft = Draft::create(&path, Readers::Owner)?;
        let points = Vec::from_iter(point.iter().map(ToString::to_string));
        let request = v1::CreateCollectorCertificateRequest {
            name: name.to_string(),
            collection_points: points.clone(),
        };
        let issued = global.connect().await?.access().create_collector_certificate(request).await?;
        draft.write(issued.get_ref().pem.as_bytes())?;
        draft.finish()?;
        let file = path.display().to_string();
        out.report(
            &json!({ "name": name.as_str(), "points": points, "file": file }),
            format_args!("Wrote the certificate and key of {name} to {file}. Keep it private."),
        );
        Ok(Exit::Success)
    }
}
