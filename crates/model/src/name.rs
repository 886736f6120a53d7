//! Names and other text that users give. Each has a length limit and an alphabet
//! that is safe in a NEM12 field, a CSV cell and a terminal.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::{Invalid, quoted};

/// Up to `N` ASCII characters with no heap: a million meters hold several each.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Inline<const N: usize>([u8; N]);

impl<const N: usize> Inline<N> {
    fn new(text: &str) -> Option<Self> {
        let mut bytes = [0; N];
        bytes.get_mut(..text.len())?.copy_from_slice(text.as_bytes());
        Some(Self(bytes))
    }

    fn as_bytes(&self) -> &[u8] {
        &self.0[..self.0.iter().position(|byte| *byte == 0).unwrap_or(N)]
    }

    fn as_str(&self) -> &str {
        std::str::from_utf8(self.as_bytes()).unwrap_or_default()
    }
}

impl<const N: usize> fmt::Debug for Inline<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_str().fmt(f)
    }
}

impl<const N: usize> Serialize for Inline<N> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        // The store writes text as its bytes, so it can skip the check that they are text.
        match serializer.is_human_readable() {
            true => serializer.serialize_str(self.as_str()),
            false => serializer.serialize_bytes(self.as_bytes()),
        }
    }
}

impl<'de, const N: usize> Deserialize<'de> for Inline<N> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::new(<&str>::deserialize(deserializer)?).ok_or_else(|| de::Error::custom("too long"))
    }
}

/// Starting with a letter or digit keeps a spreadsheet from taking it for a formula.
fn checked<'a>(text: &'a str, what: &str, most: usize, marks: &str) -> Result<&'a str, Invalid> {
    let text = text.trim();
    let refuse = |cause: String| Err(Invalid::new(format!("{what} {} {cause}", quoted(text))));
    let Some(first) = text.chars().next() else {
        return Err(Invalid::new(format!("{what} is empty.")));
    };
    if let Some(odd) = text.chars().find(|c| !c.is_ascii_alphanumeric() && !marks.contains(*c)) {
        let marks = if marks.is_empty() { String::new() } else { format!(", or one of {marks:?}") };
        return refuse(format!("has {odd:?} in it. Use letters and digits{marks}."));
    }
    if !first.is_ascii_alphanumeric() {
        return refuse("must start with a letter or a digit.".into());
    }
    if text.len() > most {
        return refuse(format!("is longer than {most} characters."));
    }
    Ok(text)
}

macro_rules! text {
    ($(#[$meta:meta])* $name:ident($inner:ty), $parse:expr) => {
        $(#[$meta])*
        #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $name($inner);

        impl $name {
            pub fn as_str(&self) -> &str {
                self.0.as_str()
            }
        }

        impl FromStr for $name {
            type Err = Invalid;

            fn from_str(text: &str) -> Result<Self, Invalid> {
                let parse: fn(&str) -> Result<$inner, Invalid> = $parse;
                parse(text).map(Self)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(self.as_str())
            }
        }
    };
}

fn upper_case<const N: usize>(text: &str, what: &str, marks: &str) -> Result<Inline<N>, Invalid> {
    let mut inline = Inline([0; N]);
    let text = checked(text, what, N, marks)?;
    inline.0[..text.len()].copy_from_slice(text.as_bytes());
    inline.0.make_ascii_uppercase();
    Ok(inline)
}

fn free_text(text: &str, what: &str, most: usize) -> Result<String, Invalid> {
    if text.len() > most {
        return Err(Invalid::new(format!("{what} is longer than {most} bytes.")));
    }
    if text.chars().any(char::is_control) {
        return Err(Invalid::new(format!("{what} {} has a control character.", quoted(text))));
    }
    Ok(text.to_owned())
}

text!(
    /// A meter's serial, in upper case, with its leading zeros. The market's have up
    /// to 12 characters and DLMS names have 16.
    #[derive(Copy)]
    Serial(Inline<20>),
    |text| upper_case(text, "Serial", "-_./")
);
text!(
    /// A market participant's id, in upper case.
    #[derive(Copy)]
    Participant(Inline<10>),
    |text| upper_case(text, "Participant", "-_")
);
text!(
    /// A version of software, in the letter case that its maker gives it.
    #[derive(Copy)]
    Version(Inline<24>),
    |text| Ok(Inline::new(checked(text, "Version", 24, "-_.+")?).unwrap_or(Inline([0; 24])))
);
text!(
    /// A collection point's name. The registry matches it in any letter case.
    PointName(String),
    |text| checked(text, "Collection point", 64, "-_./: ").map(str::to_owned)
);
text!(
    /// A group's name. The registry matches it in any letter case.
    GroupName(String),
    |text| checked(text, "Group", 64, "-_./:").map(str::to_owned)
);
text!(
    /// A model of meter, in lower case.
    ModelName(String),
    |text| checked(text, "Model", 32, "-_.").map(str::to_ascii_lowercase)
);
text!(
    /// The name of a caller or a collector.
    Name(String),
    |text| checked(text, "Name", 64, "-_.@").map(str::to_owned)
);
text!(
    /// What makes a repeated request the same request (promise 2).
    IdempotencyKey(String),
    |text| match text {
        // A script whose variable is unset must not lose its protection unawares.
        "" => Err(Invalid::new("The idempotency key is empty.")),
        _ => free_text(text, "The idempotency key", 128),
    }
);
text!(
    /// Why a caller asked for something.
    Reason(String),
    |text| free_text(text, "The reason", 500)
);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_serial_keeps_its_zeros_and_ignores_case() {
        assert_eq!("0000010".parse::<Serial>().unwrap().as_str(), "0000010");
        assert_eq!(" m01 ".parse::<Serial>(), "M01".parse());
    }

    #[test]
    fn a_name_cannot_break_a_file_or_start_a_formula() {
        for bad in ["", "a,b", "a\nb", "=1+1", "-1", "é", "123456789012345678901"] {
            assert!(bad.parse::<Serial>().is_err(), "{bad:?}");
        }
        assert!("".parse::<IdempotencyKey>().is_err());
        assert!("two words".parse::<GroupName>().is_err());
        assert!("a\u{1b}[2J".parse::<Reason>().is_err());
    }
}
