//! `smms group`: named sets of meters, which a broadcast can address.

use serde_json::{Value, json};
use smms_model::GroupName;
use smms_proto::v1;

use crate::{
    exit::{Exit, Outcome},
    fleet::list_meters,
    global::Global,
    listing::{Excerpt, Limit, Listed},
    output::Output,
    table::{
        Column::{self, Left, Right},
        counted, number,
    },
    target::TargetArgs,
};

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Args {
    /// Make a group, with its first members if any are named
    Create(Members),
    /// Add meters to a group
    Add(Members),
    /// Take meters out of a group
    Remove(Members),
    /// List the groups
    List(Limit),
    /// Show a group and its members
    Show {
        name: GroupName,
        #[command(flatten)]
        excerpt: Excerpt,
    },
}

#[derive(Debug, clap::Args)]
pub(crate) struct Members {
    /// The group's name
    name: GroupName,
    #[command(flatten)]
    target: TargetArgs,
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        let changed = match self {
            Self::Create(Members { name, target }) => {
                let members = target.optional()?.as_ref().map(Into::into);
                let request = v1::CreateGroupRequest { name: name.to_string(), members };
                global.connect().await?.fleet().create_group(request).await?
            }
            Self::Add(Members { name, target }) => {
                let members = Some((&target.required()?).into());
                let request = v1::AddGroupMembersRequest { name: name.to_string(), members };
                global.connect().await?.fleet().add_group_members(request).await?
            }
            Self::Remove(Members { name, target }) => {
                let members = Some((&target.required()?).into());
                let request = v1::RemoveGroupMembersRequest { name: name.to_string(), members };
                global.connect().await?.fleet().remove_group_members(request).await?
            }
            Self::List(limit) => return list(limit, global, out).await,
            Self::Show { name, excerpt } => return show(&name, excerpt, global, out).await,
        };
        out.report(&changed.get_ref().json(), summary(changed.get_ref()));
        Ok(Exit::Success)
    }
}

async fn list(limit: Limit, global: &Global, out: &mut Output) -> Outcome {
    let mut fleet = global.connect().await?.fleet();
    let pages = async |page_size, page_token| {
        let page = fleet.list_groups(v1::ListGroupsRequest { page_size, page_token }).await?;
        let page = page.into_inner();
        Ok((page.groups, page.next_page_token))
    };
    limit.listing().print(out, pages).await
}

async fn show(name: &GroupName, excerpt: Excerpt, global: &Global, out: &mut Output) -> Outcome {
    let client = global.connect().await?;
    let request = v1::GetGroupRequest { name: name.to_string() };
    let group = client.fleet().get_group(request).await?.into_inner();
    out.say(format_args!("{}\n", summary(&group)));
    let listing = excerpt.listing(group.json(), &format!("group show {name}"));
    let filter = v1::ListMetersRequest { group: group.name, ..Default::default() };
    list_meters(&client, filter, listing, out).await
}

fn summary(group: &v1::Group) -> String {
    let size = format!("Group {} has {}.", group.name, counted(group.member_count, "member"));
    match group.unconfirmed_count {
        0 => size,
        count => format!("{size} Waiting for {} to confirm.", counted(count, "meter")),
    }
}

impl Listed for v1::Group {
    const PLURAL: &'static str = "groups";
    const COLUMNS: &'static [Column] = &[Left("Group"), Right("Members"), Right("Unconfirmed")];

    fn json(&self) -> Value {
        json!({
            "name": self.name,
            "member_count": self.member_count,
            "unconfirmed_count": self.unconfirmed_count,
        })
    }

    fn row(&self) -> Vec<String> {
        vec![self.name.clone(), number(self.member_count), number(self.unconfirmed_count)]
    }
}
