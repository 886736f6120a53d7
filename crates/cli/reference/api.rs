//! `api.md`, from the descriptors of the `.proto` files.

use prost::Message;
use prost_types::{
    DescriptorProto, EnumDescriptorProto, FileDescriptorProto, FileDescriptorSet,
    ServiceDescriptorProto, field_descriptor_proto::Label,
};

use super::{keep_fresh, link, one_line, row, table};

const OPENING: &str = "\
# API reference

Every service, call, message and enum in [`proto/smms`](../../proto/smms). [The API](../api.md) explains
credentials, paging and errors. Names are in the package `smms.v1`. Those that start with `link.` are in
`smms.link.v1`, which only [collectors](../collectors.md) use.
";

/// The numbers of fields in `descriptor.proto`, which make up the path to a comment.
const FILE_MESSAGES: i32 = 4;
const FILE_ENUMS: i32 = 5;
const FILE_SERVICES: i32 = 6;
const NESTED_MESSAGES: i32 = 3;
const NESTED_ENUMS: i32 = 4;
const ONEOFS: i32 = 8;
/// A message's fields, an enum's values, or a service's calls.
const MEMBERS: i32 = 2;

/// Something in a file, by the path that its comment is filed under.
struct Place<'a> {
    file: &'a FileDescriptorProto,
    path: Vec<i32>,
}

impl Place<'_> {
    fn at(&self, list: i32, index: i32) -> Self {
        Self { file: self.file, path: [&self.path[..], &[list, index]].concat() }
    }

    fn comment(&self) -> String {
        let places = self.file.source_code_info.iter().flat_map(|it| &it.location);
        let own = places.filter(|it| it.path == self.path);
        let comments = own.flat_map(|it| [it.leading_comments(), it.trailing_comments()]);
        one_line(&Vec::from_iter(comments).join(" "))
    }

    fn heading(&self, name: &str) -> String {
        let comment = self.comment();
        let gap = if comment.is_empty() { "" } else { "\n\n" };
        format!("\n### {}{gap}{comment}\n", short(name))
    }

    /// An item of a list, with its comment.
    fn item(&self, text: &str) -> String {
        let comment = self.comment();
        format!("- {text}{}{comment}\n", if comment.is_empty() { "" } else { ": " })
    }

    fn service(&self, service: &ServiceDescriptorProto, scope: &str) -> String {
        let side =
            |streams, name| format!("{}{}", if streams { "stream " } else { "" }, kind(name));
        let calls = (0..).zip(&service.method).map(|(index, call)| {
            row(&[
                &format!("`{}`", call.name()),
                &side(call.client_streaming(), call.input_type()),
                &side(call.server_streaming(), call.output_type()),
                &self.at(MEMBERS, index).comment(),
            ])
        });
        self.heading(&format!("{scope}.{}", service.name()))
            + &table(&["Call", "Takes", "Gives", "Notes"], &Vec::from_iter(calls))
    }

    fn message(&self, message: &DescriptorProto, scope: &str) -> String {
        let name = format!("{scope}.{}", message.name());
        let (mut text, mut last_oneof) = (self.heading(&name) + "\n", None);
        for (index, field) in (0..).zip(&message.field) {
            // An optional field is described as a oneof of its own.
            let oneof = field.oneof_index.filter(|_| !field.proto3_optional());
            if let Some(new) = oneof.filter(|_| oneof != last_oneof) {
                let name = message.oneof_decl[new as usize].name();
                text += &self.at(ONEOFS, new).item(&format!("oneof `{name}`"));
            }
            last_oneof = oneof;
            let label = match field.label() {
                Label::Repeated => "repeated ",
                _ if field.proto3_optional() => "optional ",
                _ => "",
            };
            let scalar = field.r#type().as_str_name().trim_start_matches("TYPE_").to_lowercase();
            let kind = field.type_name.as_deref().map_or(scalar, kind);
            let item = format!("{label}{kind} `{} = {}`", field.name(), field.number());
            text += if oneof.is_some() { "  " } else { "" };
            text += &self.at(MEMBERS, index).item(&item);
        }
        text += if message.field.is_empty() { "No fields.\n" } else { "" };
        for (index, it) in (0..).zip(&message.nested_type) {
            text += &self.at(NESTED_MESSAGES, index).message(it, &name);
        }
        for (index, it) in (0..).zip(&message.enum_type) {
            text += &self.at(NESTED_ENUMS, index).enumeration(it, &name);
        }
        text
    }

    fn enumeration(&self, enumeration: &EnumDescriptorProto, scope: &str) -> String {
        let values = (0..).zip(&enumeration.value).map(|(index, value)| {
            self.at(MEMBERS, index).item(&format!("`{} = {}`", value.name(), value.number()))
        });
        let heading = self.heading(&format!("{scope}.{}", enumeration.name()));
        format!("{heading}\n{}", String::from_iter(values))
    }
}

/// From a whole name, such as `.smms.v1.Meter`.
fn short(name: &str) -> String {
    name.replace(".smms.v1.", "").replace(".smms.link.v1.", "link.")
}

fn kind(name: &str) -> String {
    let name = short(name);
    name.strip_prefix('.').map_or_else(|| link(&name, &name), str::to_owned)
}

#[test]
fn the_page_matches_the_protos() {
    let mut files = FileDescriptorSet::decode(smms_proto::DESCRIPTORS).unwrap().file;
    files.retain(|file| file.package().starts_with("smms."));
    files.sort_by_key(|file| (file.package() != "smms.v1", file.name().to_owned()));
    let (mut services, mut text) = (Vec::new(), String::new());
    for file in &files {
        let (top, scope) = (Place { file, path: Vec::new() }, format!(".{}", file.package()));
        text += &format!("\n## {}\n", file.name());
        for (index, it) in (0..).zip(&file.service) {
            services.push(kind(&format!("{scope}.{}", it.name())));
            text += &top.at(FILE_SERVICES, index).service(it, &scope);
        }
        for (index, it) in (0..).zip(&file.message_type) {
            text += &top.at(FILE_MESSAGES, index).message(it, &scope);
        }
        for (index, it) in (0..).zip(&file.enum_type) {
            text += &top.at(FILE_ENUMS, index).enumeration(it, &scope);
        }
    }
    let page = format!("{OPENING}\nThe services: {}.\n{text}", services.join(", "));
    keep_fresh("api.md", "the `.proto` files", &page);
}
