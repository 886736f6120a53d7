//! `smms model`: the profiles of real meters' models.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use smms_collector::dlms::Profile;
use smms_model::{Ability, MeterModel, Model, ModelName};
use smms_proto::v1;

use crate::{
    exit::{Exit, Failure, Outcome},
    fields::word,
    global::Global,
    input::{read_text, refuse},
    listing::{Limit, Listed},
    output::Output,
    table::{
        Column::{self, Left, Right},
        counted, number,
    },
};

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Args {
    /// Add a model from its DLMS profile, or replace it
    Add {
        /// See docs/meter-models.md. `smms probe --draft` writes one
        file: PathBuf,
        /// What the fleet file calls it [default: the file's name]
        #[arg(long)]
        name: Option<ModelName>,
    },
    /// List the models, and what each can do
    List(Limit),
    /// Print a model's profile. `generic` needs no server
    Show { name: ModelName },
    /// Remove a model that no meter has
    Remove { name: ModelName },
}

fn read(path: &Path, name: Option<ModelName>) -> Result<MeterModel, Failure> {
    let profile = read_text(path, MeterModel::MAX_PROFILE_BYTES as u64, "profile")?;
    let abilities = Profile::parse(&profile).map_err(|cause| refuse(path, cause))?.abilities();
    let from_file = || path.file_stem().unwrap_or_default().to_string_lossy().parse();
    let name = name
        .map_or_else(from_file, Ok)
        .map_err(|cause| Failure::from(cause).advising("Give it one with --name."))?;
    Ok(MeterModel {
        model: Model { name, abilities },
        protocol: Profile::PROTOCOL.parse()?,
        profile,
    })
}

fn abilities(model: &v1::MeterModel) -> Vec<String> {
    model.abilities.iter().copied().filter_map(word::<Ability>).collect()
}

async fn all(global: &Global) -> Result<Vec<v1::MeterModel>, Failure> {
    let mut devices = global.connect().await?.devices();
    Ok(devices.list_models(v1::ListModelsRequest {}).await?.into_inner().models)
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        match self {
            Self::Add { file, name } => {
                let request = v1::SetModelRequest { model: Some((&read(&file, name)?).into()) };
                let model =
                    global.connect().await?.devices().set_model(request).await?.into_inner();
                let reads = Profile::parse(&model.profile).is_ok_and(|it| it.has_reads());
                let read = if reads { "read" } else { "read no intervals" };
                let can = Vec::from_iter([read.to_owned()].into_iter().chain(abilities(&model)))
                    .join(", ");
                out.report(
                    &model.json(),
                    format_args!(
                        "Model {} has {}. It can: {can}.",
                        model.name,
                        counted(model.meter_count, "meter")
                    ),
                );
            }
            Self::List(limit) => {
                let models = all(global).await?;
                let page = async |_, _| Ok((models.clone(), String::new()));
                return limit.listing().print(out, page).await;
            }
            Self::Show { name } if name.as_str() == MeterModel::GENERIC => {
                out.file_piece(Profile::GENERIC.as_bytes())
            }
            Self::Show { name } => {
                let model = all(global).await?.into_iter().find(|it| it.name == name.as_str());
                out.file_piece(
                    model
                        .ok_or_else(|| Failure::refused(format!("There is no model {name}.")))?
                        .profile
                        .as_bytes(),
                );
            }
            Self::Remove { name } => {
                let request = v1::DeleteModelRequest { name: name.to_string() };
                let model =
                    global.connect().await?.devices().delete_model(request).await?.into_inner();
                out.report(&model.json(), format_args!("Removed model {name}."));
            }
        }
        Ok(Exit::Success)
    }
}

impl Listed for v1::MeterModel {
    const PLURAL: &'static str = "models";
    const COLUMNS: &'static [Column] =
        &[Left("Model"), Left("Protocol"), Right("Meters"), Left("Can")];

    fn json(&self) -> Value {
        json!({
            "name": self.name,
            "protocol": self.protocol,
            "abilities": abilities(self),
            "meter_count": self.meter_count,
        })
    }

    fn row(&self) -> Vec<String> {
        let can = abilities(self).join(" ");
        vec![self.name.clone(), self.protocol.clone(), number(self.meter_count), can]
    }
}
