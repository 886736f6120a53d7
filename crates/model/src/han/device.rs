//! The devices on a home area network (7.9.1.1).

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};
use smms_nmi::GasPoint;

use super::{HanAction, InstallCode, LinkQuality, opaque::from_hex};
use crate::{Invalid, Nmi, Timestamp, quoted, words::words};

/// 7.9.1.1 c.
pub const MAX_DEVICES: usize = 16;

/// A device's EUI-64.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct HanDeviceId(pub u64);

impl FromStr for HanDeviceId {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let bytes = from_hex(text).and_then(|bytes| bytes.try_into().ok());
        bytes.map(u64::from_be_bytes).map(Self).ok_or_else(|| {
            Invalid::new("A device is named by the 16 hexadecimal digits of its EUI-64.")
        })
    }
}

/// With colons, so that a spreadsheet does not take it for a number.
impl fmt::Display for HanDeviceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.to_be_bytes().map(|byte| format!("{byte:02X}")).join(":"))
    }
}

words! {
    HanDeviceType, "a type of device" {
        Display = "display",
        AirConditioner = "air-conditioner",
        WaterHeater = "water-heater",
        PoolPump = "pool-pump",
        VehicleCharger = "vehicle-charger",
        Inverter = "inverter",
        Appliance = "appliance",
        GasMeter = "gas-meter",
        WaterMeter = "water-meter",
        ElectricityMeter = "electricity-meter",
        Other = "other",
    }
}

impl HanDeviceType {
    /// Whether the ESI keeps a copy of its data (7.9.1.8).
    pub const fn is_mirrored(self) -> bool {
        matches!(self, Self::GasMeter | Self::WaterMeter)
    }

    /// A meter stays with the site when the customer leaves.
    pub const fn is_meter(self) -> bool {
        self.is_mirrored() || matches!(self, Self::ElectricityMeter)
    }
}

words! {
    /// What a device can do (7.9.1.1 l).
    HanCapability, "a capability" {
        Messages = "messages",
        Prices = "prices",
        LoadControl = "load-control",
        CustomerOverride = "customer-override",
        Metering = "metering",
        Tunnel = "tunnel",
    }
}

/// A retail gas supply point: ten digits that start with 5, with an NMI's checksum.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Mirn(Nmi);

impl FromStr for Mirn {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let nmi: Nmi = text
            .parse()
            .map_err(|cause| Invalid::new(format!("A MIRN has the form of an NMI. {cause}")))?;
        match nmi.as_mirn().map_err(Invalid::new)? {
            Some(mirn) if mirn.point() == GasPoint::Supply => Ok(Self(nmi)),
            _ => Err(Invalid::new(format!(
                "{} is not the MIRN of a gas customer, which is ten digits that start with 5.",
                quoted(text)
            ))),
        }
    }
}

impl fmt::Display for Mirn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Leave for a device to join (7.9.1.1 b).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Join {
    pub device: HanDeviceId,
    pub device_type: HanDeviceType,
    /// `None` only in a command that is shown to a caller.
    pub install_code: Option<InstallCode>,
    pub mirn: Option<Mirn>,
}

/// A registered device, as its ESI knows it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct HanDevice {
    pub id: HanDeviceId,
    pub device_type: HanDeviceType,
    pub capabilities: Vec<HanCapability>,
    pub link_quality: LinkQuality,
    /// 7.9.1.1 m.
    pub last_seen: Option<Timestamp>,
    /// What a schedule, an override or a critical peak has it doing (7.9.1.3 a v).
    pub action: Option<HanAction>,
    pub customer_override: bool,
}

/// The network as a service check shows it (7.12.1 b v).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct HanStatus {
    pub radio_on: bool,
    pub devices: Vec<HanDevice>,
}

impl fmt::Display for HanStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let heard = self.devices.iter().filter(|it| it.link_quality != LinkQuality::UNHEARD);
        match (self.radio_on, self.devices.len()) {
            (false, _) => f.write_str("HAN radio off"),
            (true, 0) => f.write_str("no HAN devices"),
            (true, all) => write!(f, "{} of {all} HAN devices heard", heard.count()),
        }
    }
}
