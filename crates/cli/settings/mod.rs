//! `smms settings`: what meters can be set to, and what is wanted beside what they confirmed.

mod definitions;
pub(crate) mod send;
mod shown;

use serde_json::{Value, json};
use smms_model::{Nmi, Serial};
use smms_proto::v1;

use crate::{
    exit::{Exit, Failure, Outcome},
    fields::or_empty,
    global::Global,
    listing::{Limit, Listed},
    output::Output,
    target::MeterFilter,
};

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Args {
    /// Explain the settings, with no server
    #[command(after_help = "Examples:\n  smms settings list boost\n  smms settings list 7.8.1")]
    List {
        /// Only those whose name, meaning or clause has all of these words
        text: Vec<String>,
    },
    /// Show a meter's settings, wanted beside confirmed, and its software
    #[command(after_help = "\
This asks no meter. `smms send settings --read` does.

Examples:
  smms settings show 2001985732
  smms settings show --meter M0000001 --as-file > template.txt")]
    Show(Show),
    /// List the meters that have not confirmed what is wanted. Exits 1 if there are any
    Diff {
        #[command(flatten)]
        filter: MeterFilter,
        #[command(flatten)]
        limit: Limit,
    },
}

#[derive(Debug, clap::Args)]
pub(crate) struct Show {
    /// Every meter at this NMI
    #[arg(required_unless_present = "meter")]
    nmi: Option<Nmi>,
    /// This meter
    #[arg(long, value_name = "SERIAL")]
    meter: Option<Serial>,
    /// Print what it confirmed as a file for `smms send settings --from`
    #[arg(long)]
    as_file: bool,
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        match self {
            Self::List { text } => definitions::list(&text, out),
            Self::Show(show) => show.run(global, out).await,
            Self::Diff { filter, limit } => {
                let mut meters = global.connect().await?.meters();
                let pages = async |page_size, page_token| {
                    let (filter, differing) = (Some(filter.wire()), true);
                    let request =
                        v1::ListMeterSettingsRequest { page_size, page_token, filter, differing };
                    let page = meters.list_meter_settings(request).await?.into_inner();
                    Ok((page.meters, page.next_page_token))
                };
                let listing = limit.listing().when_empty("No meter differs from what is wanted.");
                let any = listing.print_any(out, pages).await?;
                if any {
                    out.say(
                        "\n`smms command list --unfinished` shows the changes that are on their \
                         way. Send any others again.",
                    );
                }
                Ok(Exit::success_if(!any))
            }
        }
    }
}

impl Show {
    async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let mut service = global.connect().await?.meters();
        let (nmi, serial) = (or_empty(self.nmi), or_empty(self.meter));
        let filter = Some(v1::MeterFilter { nmi, serial, ..Default::default() });
        let mut request = v1::ListMeterSettingsRequest { filter, ..Default::default() };
        let mut meters = Vec::new();
        loop {
            let page = service.list_meter_settings(request.clone()).await?.into_inner();
            meters.extend(page.meters);
            request.page_token = page.next_page_token;
            if request.page_token.is_empty() {
                break;
            }
        }
        match (&meters[..], self.as_file) {
            ([], _) => {
                return Err(Failure::refused(
                    "No such meter is in service. `smms fleet show NMI` lists a site's meters.",
                ));
            }
            ([meter], true) => out.file_piece(shown::file(meter)?.as_bytes()),
            (_, true) => {
                let serials = Vec::from_iter(meters.iter().map(|it| it.serial.as_str())).join(", ");
                return Err(Failure::refused(format!(
                    "A settings file is of one meter. Choose with --meter: {serials}."
                )));
            }
            (_, false) => out.report(
                &json!({ "meters": Value::from_iter(meters.iter().map(Listed::json)) }),
                Vec::from_iter(meters.iter().map(shown::text)).join("\n\n"),
            ),
        }
        Ok(Exit::Success)
    }
}
