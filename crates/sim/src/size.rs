//! The bytes of an exchange, as the header of `data/networks.toml` gives them.

use prost::Message;
use smms_model::{
    Instruction,
    link::{Answer, Reply, Step, Task, Transfer},
};
use smms_proto::{link::v1 as link, v1};

const EXCHANGE_BYTES: usize = 120;
const VALUE_BYTES: usize = 2;
const EVENT_BYTES: usize = 12;

pub(crate) fn bytes_of(task: &Task, answer: &Answer) -> usize {
    let sent = match task {
        Task::Transfer(Transfer { step: Step::Block { data, .. }, .. }) => data.len(),
        Task::Instruct {
            instruction: it @ (Instruction::Configure(_) | Instruction::Han(_)),
            ..
        } => excess(&v1::Instruction::from(it.clone())),
        _ => 0,
    };
    let replied = match &answer.reply {
        Reply::Readings(readings) => {
            let channels = readings.days.iter().flat_map(|(_, channels)| channels);
            VALUE_BYTES * channels.map(|channel| channel.interval().per_day()).sum::<usize>()
        }
        Reply::Inventory(it) => excess(&link::Inventory::from((**it).clone())),
        Reply::Han(it) => excess(&v1::HanFinding::from(&**it)),
        _ => 0,
    };
    EXCHANGE_BYTES + sent + replied + EVENT_BYTES * answer.entries.len()
}

/// What the header gives no size takes its length on the link, past its half of the exchange.
fn excess(message: &impl Message) -> usize {
    message.encoded_len().saturating_sub(EXCHANGE_BYTES / 2)
}
