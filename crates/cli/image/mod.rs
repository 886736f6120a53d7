//! `smms image`: the register of signed images, and of those who may sign them (7.14).

mod keys;

use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use smms_model::{Component, Digest, Image, Name, Signer, Version, hex, wire::WireEnum};
use smms_proto::v1;

use crate::{
    exit::{Exit, Failure, Outcome},
    export::{Draft, Readers},
    fields::{or_empty, time_json, time_text, word, word_text},
    global::Global,
    input::Input,
    listing::{Limit, Listed},
    output::Output,
    table::{
        Column::{self, Left, Right},
        counted, number,
    },
};

pub(crate) const EXAMPLES: &str = "\
From a new key to an upgrade:
  smms image keygen release.key
  smms image trust release release.key.pub
  smms image add meter-2.1.bin --component meter --version 2.1 --key release.key
  smms send upgrade --component meter --version 2.1 --group feeder-1

To keep the key elsewhere, run `smms image sign` there, and give `add` its --signature.";

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Args {
    /// Make a signing key, with no server
    Keygen {
        /// A new file for the private key. The public key goes to FILE.pub
        file: PathBuf,
    },
    /// Sign an image, with no server
    Sign {
        /// The image
        file: PathBuf,
        #[command(flatten)]
        software: Software,
        /// The private key
        #[arg(long, value_name = "FILE")]
        key: PathBuf,
        /// Where the signature goes [default: the image's name, with .sig added]
        #[arg(long, value_name = "FILE")]
        out: Option<PathBuf>,
    },
    /// Trust a key to sign images
    Trust {
        /// What to call its holder
        name: Name,
        /// The public key
        file: PathBuf,
    },
    /// Stop trusting a key. No upgrade to its images is accepted afterwards
    Untrust { name: Name },
    /// List the trusted keys
    Signers(Limit),
    /// Register an image that a trusted key has signed
    #[command(group(clap::ArgGroup::new("proof").args(["signature", "key"]).required(true)))]
    Add {
        /// At most 16 MiB
        file: PathBuf,
        #[command(flatten)]
        software: Software,
        /// Its signature, from `smms image sign`
        #[arg(long, value_name = "FILE")]
        signature: Option<PathBuf>,
        /// A private key, to sign it with now. The key is not sent
        #[arg(long, value_name = "FILE")]
        key: Option<PathBuf>,
    },
    /// List the registered images
    List(Limit),
    /// Remove an image that no unfinished upgrade needs
    Remove(Software),
}

// The options that name an image.
#[derive(Clone, Copy, Debug, clap::Args)]
pub(crate) struct Software {
    /// meter, communications or esi
    #[arg(long)]
    pub(crate) component: Component,
    /// The image's version, such as 2.1
    #[arg(long)]
    pub(crate) version: Version,
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let upgrades = async || global.connect().await.map(|client| client.upgrades());
        match self {
            Self::Keygen { file } => keygen(&file, out)?,
            Self::Sign { file, software, key, out: path } => {
                let path = path.unwrap_or_else(|| keys::beside(&file, ".sig"));
                sign(&file, software, &key, &path, out)?;
            }
            Self::Trust { name, file } => {
                let signer = Signer { name, public_key: keys::read_public(&file)? };
                let request = v1::CreateSignerRequest { signer: Some(signer.into()) };
                let signer = upgrades().await?.create_signer(request).await?.into_inner();
                out.report(&signer.json(), format_args!("{} may sign images.", signer.name));
            }
            Self::Untrust { name } => {
                let request = v1::DeleteSignerRequest { name: name.to_string() };
                let signer = upgrades().await?.delete_signer(request).await?.into_inner();
                let text = format!(
                    "{name} is no longer trusted. Upgrades that were already accepted go on: see \
                     `smms command list --unfinished`."
                );
                out.report(&signer.json(), text);
            }
            Self::Signers(limit) => {
                let listed = upgrades().await?.list_signers(v1::ListSignersRequest {}).await?;
                let empty = "No key is trusted. Make one with `smms image keygen FILE`, then run \
                             `smms image trust NAME FILE.pub`.";
                let page = async |_, _| Ok((listed.get_ref().signers.clone(), String::new()));
                limit.listing().when_empty(empty).print(out, page).await?;
            }
            Self::Add { file, software: Software { component, version }, signature, key } => {
                let data = read_image(&file)?;
                let signature = match (signature, key) {
                    (Some(path), _) => keys::read_signature(&path)?,
                    (None, Some(key)) => keys::read_private(&key)?.sign(component, version, &data),
                    (None, None) => return Err(Failure::refused("Give --signature or --key.")),
                };
                let request = v1::CreateImageRequest {
                    component: component.to_wire(),
                    version: version.to_string(),
                    data: data.into(),
                    signature: signature.into(),
                };
                let image = upgrades().await?.create_image(request).await?.into_inner();
                let text = format!(
                    "Registered {component} {version}: {}, signed by {}.\nInstall it with \
                     `smms send upgrade --component {component} --version {version} TARGET`.",
                    counted(image.size_bytes, "byte"),
                    or_empty(signer(&image)),
                );
                out.report(&image.json(), text);
            }
            Self::List(limit) => {
                let listed = upgrades().await?.list_images(v1::ListImagesRequest {}).await?;
                let empty = "No image is registered. `smms image --help` shows how to add one.";
                let page = async |_, _| Ok((listed.get_ref().images.clone(), String::new()));
                limit.listing().when_empty(empty).print(out, page).await?;
            }
            Self::Remove(Software { component, version }) => {
                let request = v1::DeleteImageRequest {
                    component: component.to_wire(),
                    version: version.to_string(),
                };
                let image = upgrades().await?.delete_image(request).await?.into_inner();
                out.report(&image.json(), format_args!("Removed {component} {version}."));
            }
        }
        Ok(Exit::Success)
    }
}

fn keygen(private: &Path, out: &mut Output) -> Result<(), Failure> {
    let public = keys::beside(private, ".pub");
    let key = keys::generate(private, &public)?;
    let [private, public] = [private, &public].map(|path| path.display().to_string());
    out.report(
        &json!({ "file": private, "public_file": public, "public_key": hex(&key) }),
        format_args!(
            "Wrote a signing key to {private}. Keep it private.\n\
             Trust it with `smms image trust NAME {public}`."
        ),
    );
    Ok(())
}

fn sign(
    image: &Path,
    Software { component, version }: Software,
    key: &Path,
    path: &Path,
    out: &mut Output,
) -> Result<(), Failure> {
    let data = read_image(image)?;
    let signature = hex(&keys::read_private(key)?.sign(component, version, &data));
    let file = path.display().to_string();
    // A slip in --out must not cost a key or an image.
    if path.is_file() && keys::read_signature(path).is_err() {
        return Err(Failure::refused(format!(
            "{file} exists, and is not a signature. Name another file with --out."
        )));
    }
    let mut draft = Draft::create(path, Readers::Anyone)?;
    draft.write(format!("{signature}\n").as_bytes())?;
    draft.finish()?;
    out.report(
        &json!({ "file": file, "signature": signature, "sha256": hex(&Digest::of(&data).0) }),
        format_args!("Wrote the signature of {component} {version} to {file}."),
    );
    Ok(())
}

fn read_image(path: &Path) -> Result<Vec<u8>, Failure> {
    let mut input = Input::open(path)?;
    let data = input.whole(Image::MAX_BYTES, "An image")?;
    if data.is_empty() {
        return Err(Failure::refused(format!("{} is empty, so it is no image.", input.name)));
    }
    Ok(data)
}

fn signer(image: &v1::Image) -> Option<&str> {
    image.signer.as_ref().map(|signer| signer.name.as_str())
}

impl Listed for v1::Signer {
    const PLURAL: &'static str = "signers";
    const COLUMNS: &'static [Column] = &[Left("Signer"), Left("Public key")];

    fn json(&self) -> Value {
        json!({ "name": self.name, "public_key": hex(&self.public_key) })
    }

    fn row(&self) -> Vec<String> {
        vec![self.name.clone(), hex(&self.public_key)]
    }
}

impl Listed for v1::Image {
    const PLURAL: &'static str = "images";
    const COLUMNS: &'static [Column] = &[
        Left("Component"),
        Left("Version"),
        Right("Bytes"),
        Left("Signer"),
        Left("Registered"),
        Left("SHA-256"),
    ];

    fn json(&self) -> Value {
        json!({
            "component": word::<Component>(self.component),
            "version": self.version,
            "size_bytes": self.size_bytes,
            "sha256": hex(&self.sha256),
            "signer": signer(self),
            "signature": hex(&self.signature),
            "create_time": time_json(self.create_time),
        })
    }

    fn row(&self) -> Vec<String> {
        vec![
            word_text::<Component>(self.component),
            self.version.clone(),
            number(self.size_bytes),
            or_empty(signer(self)),
            time_text(self.create_time),
            hex(&self.sha256),
        ]
    }
}
