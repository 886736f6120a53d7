//! `smms send han`: turns a subcommand into a HAN instruction.

use std::{num::NonZeroU64, path::PathBuf, sync::Arc};

use smms_model::{
    CommandId, Day, Instruction, Invalid, LoadReturn, Name, Priority, Serial, Timestamp,
    han::{
        DelayMinutes, GramsPerKwh, HanAction, HanDeviceId, HanDeviceType, HanInstruction,
        HanMessage, HanMinutes, InstallCode, Join, LocalOffset, MessageText, Mirn, PeakPrice,
        Price, ScheduleNumber, TunnelPayload,
    },
};
use smms_proto::v1;

use super::{schedule::ScheduleArgs, state, tariff::TariffArgs};
use crate::{
    amount,
    exit::{Exit, Failure, Outcome},
    global::Global,
    output::{Output, note},
    send::{Options, Times},
    when::{When, WhichDay},
};

/// A subcommand's own options, then those of every command.
#[derive(Debug, clap::Args)]
pub(crate) struct With<T: clap::Args> {
    #[command(flatten)]
    what: T,
    #[command(flatten)]
    options: Options,
}

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Args {
    /// Ask for the devices, and for what the ESI holds
    Status(Options),
    /// Register a device
    #[command(after_help = "\
Example, with a code that a simulated device accepts:
  smms send han join --device 0013A20040A1B2C3 --type display \\
    --install-code 83FED3407A939723A5C639B26916D505C3B5 --nmi 2001985732 --wait")]
    Join(With<JoinArgs>),
    /// Take a device off the network
    Remove {
        /// Its EUI-64
        #[arg(long, value_name = "ID")]
        device: HanDeviceId,
        #[command(flatten)]
        options: Options,
    },
    /// Turn the ESI's transmissions on or off
    Radio {
        #[arg(value_parser = ["on", "off"], ignore_case = true)]
        state: String,
        #[command(flatten)]
        options: Options,
    },
    /// Set the time that devices show
    LocalTime {
        /// Minutes ahead of AEST, such as 60 for Sydney in summer or -30 for Darwin
        #[arg(long, allow_negative_numbers = true, value_name = "MINUTES")]
        offset: LocalOffset,
        /// When it takes effect [default: on arrival]
        #[arg(long, value_name = "T")]
        effective: Option<When>,
        #[command(flatten)]
        options: Options,
    },
    /// Store or erase one of the 16 load control schedules
    #[command(after_help = ScheduleArgs::HELP)]
    Schedule(With<ScheduleArgs>),
    /// Override a schedule, or end the override
    Override(With<OverrideArgs>),
    /// Set how long a customer's override of a schedule lasts
    CustomerOverride {
        /// 1 to 1440
        #[arg(long, value_parser = lasting, value_name = "N")]
        minutes: HanMinutes,
        #[command(flatten)]
        options: Options,
    },
    /// Send the customer a message. Devices get messages in order of --priority
    Message(With<MessageArgs>),
    /// Set the factor by which devices estimate greenhouse gases
    Greenhouse {
        /// Of carbon dioxide equivalent: 0 to 5000
        #[arg(long, value_name = "N")]
        grams_per_kwh: GramsPerKwh,
        #[command(flatten)]
        options: Options,
    },
    /// Store the current retail tariff, or a future one
    #[command(after_help = TariffArgs::HELP)]
    Tariff(With<TariffArgs>),
    /// Announce a critical peak price
    PeakPrice(With<PeakArgs>),
    /// Hide from devices everything that was stored before a day
    Commencement {
        /// YYYY-MM-DD, today or yesterday
        #[arg(long)]
        day: WhichDay,
        #[command(flatten)]
        options: Options,
    },
    /// Erase the messages and prices in the ESI and its devices
    Clear(Options),
    /// Clear, set the commencement date and remove the last customer's devices, in one step
    ChangeCustomer {
        /// The commencement date [default: the day that the command is due]
        #[arg(long)]
        day: Option<WhichDay>,
        /// Leave the devices registered. Gas, water and electricity meters always stay
        #[arg(long)]
        keep_devices: bool,
        #[command(flatten)]
        options: Options,
    },
    /// Send another protocol's bytes to a device, and fetch its answer
    Tunnel(With<TunnelArgs>),
    /// Fetch the ESI's state
    Save {
        /// Also write it to this file, for one meter. It may hold the devices' keys
        #[arg(long, requires = "wait", conflicts_with = "dry_run", value_name = "FILE")]
        out: Option<PathBuf>,
        #[command(flatten)]
        options: Options,
    },
    /// Reinstate a saved state, in the same meter or its replacement
    Restore(With<RestoreArgs>),
    /// Fetch a week of gas and water data
    Utilities(Options),
}

#[derive(Debug, clap::Args)]
pub(crate) struct JoinArgs {
    /// Its EUI-64: 16 hexadecimal digits
    #[arg(long, value_name = "ID")]
    device: HanDeviceId,
    /// display, air-conditioner, water-heater, pool-pump, vehicle-charger, inverter, appliance,
    /// gas-meter, water-meter, electricity-meter or other
    #[arg(long = "type", value_name = "TYPE")]
    device_type: HanDeviceType,
    /// The secret on its label. The variable keeps it out of the list of processes
    // Text, since clap would print a value that it refused.
    #[arg(long, env = "SMMS_INSTALL_CODE", hide_env_values = true, value_name = "HEX")]
    install_code: String,
    /// For a gas meter that has one
    #[arg(long)]
    mirn: Option<Mirn>,
}

#[derive(Debug, clap::Args)]
#[group(id = "han_override")]
pub(crate) struct OverrideArgs {
    /// 1 to 16
    #[arg(long, value_name = "N")]
    schedule: ScheduleNumber,
    /// on, off, a change such as -50%, a set point such as 24.5C, a maximum demand such as 1500W,
    /// or an AS 4755 mode such as DRM1
    #[arg(long, required_unless_present = "end", allow_hyphen_values = true)]
    action: Option<HanAction>,
    /// How long it lasts from the due time: 1 to 1440
    #[arg(long, required_unless_present = "end", value_parser = lasting, value_name = "N")]
    minutes: Option<HanMinutes>,
    /// Devices start after the schedule's random delay
    #[arg(long)]
    delayed: bool,
    /// Let the customer override it
    #[arg(long)]
    customer_may_override: bool,
    /// End the override
    #[arg(long, conflicts_with_all = ["action", "minutes", "delayed", "customer_may_override"])]
    end: bool,
    /// immediate or random-delay [default: random-delay]
    #[arg(long = "return", conflicts_with_all = ["action", "minutes"], value_name = "HOW")]
    load_return: Option<LoadReturn>,
}

#[derive(Debug, clap::Args)]
pub(crate) struct MessageArgs {
    /// At most 256 bytes
    #[arg(long, allow_hyphen_values = true)]
    text: MessageText,
    /// The party whose mailbox it goes in [default: your participant, or your name]
    #[arg(long, value_name = "NAME")]
    sender: Option<Name>,
    /// The sender's own number for it [default: the command's id]
    #[arg(long, value_name = "N")]
    id: Option<NonZeroU64>,
    /// Log it when the customer acknowledges the message
    #[arg(long)]
    customer_ack: bool,
    /// Log it when a device acknowledges the message
    #[arg(long)]
    device_ack: bool,
    /// Devices do not get it before this time
    #[arg(long, value_name = "T")]
    effective: Option<When>,
    /// Nor after this one
    #[arg(long, value_name = "T")]
    until: Option<When>,
}

#[derive(Debug, clap::Args)]
pub(crate) struct PeakArgs {
    /// For each kWh
    #[arg(long, allow_negative_numbers = true)]
    cents: Price,
    /// When the peak starts [default: the due time]
    #[arg(long, value_name = "T")]
    start: Option<When>,
    /// How long it lasts: 1 to 1440
    #[arg(long, value_parser = lasting, value_name = "N")]
    minutes: HanMinutes,
    /// Each device responds up to this much later: 0 to 720
    #[arg(long, default_value = "0", value_name = "MINUTES")]
    random_delay: DelayMinutes,
}

#[derive(Debug, clap::Args)]
pub(crate) struct TunnelArgs {
    /// Its EUI-64
    #[arg(long, value_name = "ID")]
    device: HanDeviceId,
    /// At most 1,280 bytes, in hexadecimal
    #[arg(long, required_unless_present = "text")]
    hex: Option<TunnelPayload>,
    /// Or as text. A simulated device answers `screen` with all that it knows
    #[arg(long, conflicts_with = "hex")]
    text: Option<String>,
}

#[derive(Debug, clap::Args)]
pub(crate) struct RestoreArgs {
    /// The `save` command that fetched it
    #[arg(long, required_unless_present = "state", value_name = "COMMAND")]
    from: Option<CommandId>,
    /// Whose state, if that command saved several
    #[arg(long, conflicts_with = "state", value_name = "SERIAL")]
    from_meter: Option<Serial>,
    /// Or a file from `save --out`
    #[arg(long, conflicts_with = "from", value_name = "FILE")]
    state: Option<PathBuf>,
}

fn lasting(text: &str) -> Result<HanMinutes, Invalid> {
    HanMinutes::new(amount::minutes(text)?)
}

fn wire(instruction: HanInstruction) -> v1::Instruction {
    Instruction::Han(Arc::new(instruction)).into()
}

fn time(times: &Times, option: &str, when: Option<When>) -> Result<Option<Timestamp>, Failure> {
    Ok(when.map(|when| times.exact(option, when)).transpose()?)
}

type Builder = Box<dyn FnOnce(&Times) -> Result<HanInstruction, Failure>>;

fn fixed(instruction: HanInstruction) -> Builder {
    Box::new(|_| Ok(instruction))
}

impl Args {
    pub(crate) async fn run(self, global: &Global, out: &mut Output) -> Outcome {
        use HanInstruction as Han;
        let (options, build): (Options, Builder) = match self {
            Self::Status(options) => (options, fixed(Han::ReadStatus)),
            Self::Join(With { what, options }) => (options, fixed(what.instruction()?)),
            Self::Remove { device, options } => (options, fixed(Han::Remove(device))),
            Self::Radio { state, options } => {
                (options, fixed(Han::SetRadio { on: state.eq_ignore_ascii_case("on") }))
            }
            Self::LocalTime { offset, effective, options } => (
                options,
                Box::new(move |times| {
                    Ok(Han::SetLocalTime {
                        offset,
                        effective: time(times, "--effective", effective)?,
                    })
                }),
            ),
            Self::Schedule(With { what, options }) => {
                let (number, schedule, effective) = (what.number, what.read()?, what.effective);
                let build = move |times: &Times| {
                    Ok(Han::SetSchedule {
                        number,
                        schedule,
                        effective: time(times, "--effective", effective)?,
                    })
                };
                (options, Box::new(build))
            }
            Self::Override(With { what, options }) => (options, fixed(what.instruction())),
            Self::CustomerOverride { minutes, options } => {
                (options, fixed(Han::SetCustomerOverride(minutes)))
            }
            Self::Message(With { what, options }) => {
                let priority = options.priority.unwrap_or(Priority::Normal);
                (options, Box::new(move |times| what.instruction(priority, times)))
            }
            Self::Greenhouse { grams_per_kwh, options } => {
                (options, fixed(Han::SetGreenhouse(grams_per_kwh)))
            }
            Self::Tariff(With { what, options }) => {
                let (tariff, effective) = (what.read()?, what.effective);
                let build = move |times: &Times| {
                    Ok(Han::SetTariff { tariff, effective: time(times, "--effective", effective)? })
                };
                (options, Box::new(build))
            }
            Self::PeakPrice(With { what, options }) => {
                (options, Box::new(|times| what.instruction(times)))
            }
            Self::Commencement { day, options } => (
                options,
                Box::new(move |times| {
                    Ok(Han::SetCommencement(noting_future(day.day(times.now), times)))
                }),
            ),
            Self::Clear(options) => {
                (options, fixed(Han::Clear { commencement: None, remove_devices: false }))
            }
            Self::ChangeCustomer { day, keep_devices, options } => {
                let build = move |times: &Times| {
                    let day = day.map_or(times.due.day(), |day| day.day(times.now));
                    if times.due.day() < day {
                        return Err(Failure::refused(format!(
                            "This would clear the HAN of the present customer, before {day}. Add --at \"{day} 00:00\"."
                        )));
                    }
                    Ok(Han::Clear { commencement: Some(day), remove_devices: !keep_devices })
                };
                (options, Box::new(build))
            }
            Self::Tunnel(With { what, options }) => (options, fixed(what.instruction()?)),
            Self::Save { out: None, options } => (options, fixed(Han::Save)),
            Self::Save { out: Some(path), options } => {
                return save(path, options, global, out).await;
            }
            Self::Restore(With { what, options }) => {
                (options, fixed(what.instruction(global).await?))
            }
            Self::Utilities(options) => (options, fixed(Han::ReadUtilities)),
        };
        options.try_send(|times| build(times).map(wire), global, out).await
    }
}

fn noting_future(day: Day, times: &Times) -> Day {
    if times.due.day() < day {
        note(format_args!(
            "note: Devices will get nothing that is sent before {day}, not even after that day."
        ));
    }
    day
}

async fn save(path: PathBuf, options: Options, global: &Global, out: &mut Output) -> Outcome {
    let (name, mut file) = (path.display(), state::new_file(&path)?);
    let (exit, id) = options.submit(|_| Ok(wire(HanInstruction::Save)), global, out).await?;
    if exit == Exit::Success {
        let state = state::from_command(&global.connect().await?, id.parse()?, None).await;
        let state =
            state.map_err(|cause| Failure::failed(format!("{name} was not written. {cause}")))?;
        file.write(state.bytes())?;
        file.finish()?;
        out.say(format_args!("Wrote {name}."));
    }
    Ok(exit)
}

impl JoinArgs {
    fn instruction(self) -> Result<HanInstruction, Failure> {
        let Self { device, device_type, install_code, mirn } = self;
        let code = install_code.parse::<InstallCode>().map_err(|it| it.within("--install-code"))?;
        if !code.has_zigbee_check() {
            note(
                "note: The install code fails ZigBee's check. If the join is rejected, look for a typing slip.",
            );
        }
        Ok(HanInstruction::Join(Join { device, device_type, install_code: Some(code), mirn }))
    }
}

impl OverrideArgs {
    fn instruction(self) -> HanInstruction {
        let Self { schedule, delayed: random_delay, customer_may_override, .. } = self;
        match self.action.zip(self.minutes) {
            Some((action, minutes)) => HanInstruction::StartOverride {
                schedule,
                action,
                minutes,
                random_delay,
                customer_may_override,
            },
            None => {
                let load_return = self.load_return.unwrap_or(LoadReturn::RandomDelay);
                HanInstruction::EndOverride { schedule, load_return }
            }
        }
    }
}

impl MessageArgs {
    fn instruction(self, priority: Priority, times: &Times) -> Result<HanInstruction, Failure> {
        Ok(HanInstruction::Message(HanMessage {
            id: self.id,
            sender: self.sender,
            text: self.text,
            priority,
            customer_acknowledges: self.customer_ack,
            device_acknowledges: self.device_ack,
            effective: time(times, "--effective", self.effective)?,
            expires: time(times, "--until", self.until)?,
        }))
    }
}

impl PeakArgs {
    fn instruction(self, times: &Times) -> Result<HanInstruction, Failure> {
        let Self { cents: price, minutes, random_delay, .. } = self;
        let start = time(times, "--start", self.start)?;
        Ok(HanInstruction::PeakPrice(PeakPrice { price, start, minutes, random_delay }))
    }
}

impl TunnelArgs {
    fn instruction(self) -> Result<HanInstruction, Failure> {
        let text = || TunnelPayload::new(self.text.unwrap_or_default().as_bytes());
        let payload = self.hex.map_or_else(text, Ok).map_err(|it| it.within("--text"))?;
        Ok(HanInstruction::Tunnel { device: self.device, payload })
    }
}

impl RestoreArgs {
    async fn instruction(self, global: &Global) -> Result<HanInstruction, Failure> {
        let state = match self.from {
            Some(id) => state::from_command(&global.connect().await?, id, self.from_meter).await?,
            None => state::from_file(&self.state.unwrap_or_default())?,
        };
        Ok(HanInstruction::Restore(Some(state)))
    }
}
