//! `smms probe`: what a DLMS meter holds.

use std::{fs::File, io::Write, path::PathBuf, time::Duration};

use serde_json::{Value, json};
use smms_collector::dlms::{Address, Findings, Probe, authentication, protection};
use smms_dlms::{Authentication, Protection, Title, Traced};
use smms_model::Secret;

use crate::{
    exit::{Exit, Failure, Outcome},
    export::unwritable,
    input::Input,
    output::{Output, note},
    table::{
        Column::{Left, Right},
        Table, facts,
    },
};

pub(crate) const EXAMPLES: &str = "\
Examples:
  smms probe 192.0.2.7:4059
  smms probe 192.0.2.7:4059 --keys keys.csv --draft acme-e1.toml
  smms probe hdlc://192.0.2.7:4060/17 --trace";

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// HOST:PORT tries both transports. wrapper://HOST:PORT or hdlc://HOST:PORT[/PHYSICAL] tries one
    address: Address,
    /// A key file with this meter's row, to go on as a collector would
    #[arg(long, value_name = "FILE")]
    keys: Option<PathBuf>,
    /// Write a profile for its model to this new file
    #[arg(long, value_name = "FILE")]
    draft: Option<PathBuf>,
    /// Decode each frame on standard error, without secrets
    #[arg(long)]
    trace: bool,
    /// The client to go on as [default: 1, if there are keys]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..128))]
    client: Option<u16>,
    /// none, lls or gmac [default: by the keys]
    #[arg(long, value_name = "HOW", value_parser = authentication)]
    authentication: Option<Authentication>,
    /// none, authenticated, encrypted or authenticated-encrypted [default: the last with gmac, or else none]
    #[arg(long, value_name = "HOW", value_parser = protection)]
    protection: Option<Protection>,
    /// The client that needs no keys
    #[arg(long, value_name = "N", default_value_t = 16, value_parser = clap::value_parser!(u16).range(1..128))]
    public_client: u16,
    /// The device within the meter
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..16_384))]
    logical_device: u16,
    /// The client's, in hexadecimal. Never give a collector's while it has these keys [default: a random one]
    #[arg(long, value_name = "HEX", value_parser = title)]
    system_title: Option<Title>,
    /// How long to wait for each answer
    #[arg(long, value_name = "SECONDS", default_value_t = 5, value_parser = clap::value_parser!(u64).range(1..=600))]
    timeout: u64,
}

fn title(text: &str) -> Result<Title, smms_model::Invalid> {
    Ok(Title(Secret::from_hex(text, 8)?.reveal().try_into().unwrap_or_default()))
}

fn trace(what: Traced<'_>) {
    note(what);
}

impl Args {
    pub(crate) async fn run(self, out: &mut Output) -> Outcome {
        if let Some(path) = self.draft.as_ref().filter(|path| path.exists()) {
            return Err(Failure::refused(format!(
                "{} exists. Name a new file for the draft.",
                path.display()
            )));
        }
        let keys = self
            .keys
            .as_ref()
            .map(|path| Input::read(path, smms_fleetfile::read_keys))
            .transpose()?;
        let probe = Probe {
            address: self.address,
            logical_device: self.logical_device,
            public_client: self.public_client,
            client: self.client.or(self.authentication.map(|_| 1)),
            authentication: self.authentication,
            protection: self.protection,
            keys: keys.unwrap_or_default(),
            title: self.system_title,
            patience: Duration::from_secs(self.timeout),
            tracer: self.trace.then_some(trace),
        };
        let mut findings = probe.run().await;
        match (&self.draft, &findings.draft) {
            (Some(path), Some(draft)) => {
                let written =
                    File::create_new(path).and_then(|mut file| file.write_all(draft.as_bytes()));
                written.map_err(|cause| Failure::failed(unwritable(path, &cause)))?;
                findings.advice.push(format!("Wrote {0}. Check it against the maker's manual, then run `smms model add {0}`.", path.display()));
            }
            (None, Some(_)) => findings
                .advice
                .push("Give --draft FILE to have a profile written for its model.".into()),
            _ => {}
        }
        show(&probe.address, &findings, out);
        findings
            .failure
            .inspect(|failure| note(format_args!("error: {failure}")))
            .map_or(Ok(Exit::Success), |_| Ok(Exit::Failed))
    }
}

fn show(address: &Address, findings: &Findings, out: &mut Output) {
    let mut value =
        Value::from_iter(findings.facts.iter().map(|(name, value)| (*name, json!(value))));
    let objects = findings.objects.iter();
    value["objects"] = objects
        .clone()
        .map(|(name, class, _)| json!({ "obis": name.to_string(), "class": class }))
        .collect();
    (value["advice"], value["profile"]) = (json!(findings.advice), json!(findings.draft));
    findings.failure.iter().for_each(|failure| value["error"] = json!(failure));
    out.value(&value);
    let labels = Vec::from_iter(
        findings.facts.iter().map(|it| it.0[..1].to_uppercase() + &it.0[1..].replace('_', " ")),
    );
    let known = Vec::from_iter(
        labels.iter().zip(&findings.facts).map(|(label, it)| (label.as_str(), it.1.clone())),
    );
    if !known.is_empty() {
        out.say(format_args!("The meter at {address}\n{}", facts(&known)));
    }
    let rows =
        Vec::from_iter(objects.map(|(name, class, purpose)| {
            vec![name.to_string(), class.to_string(), purpose.clone()]
        }));
    if !rows.is_empty() {
        out.say(format_args!(
            "\n{}",
            Table::render(&[Left("Object"), Right("Class"), Left("What")], &rows)
        ));
    }
    if !findings.advice.is_empty() {
        out.say(format_args!("\n{}", findings.advice.join("\n")));
    }
}
