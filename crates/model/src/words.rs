//! Enums that users write as one word.

/// Defines a fieldless enum with `ALL`, `word`, `Display`, and a `FromStr` that
/// takes any letter case, and `_` or a space for `-`.
macro_rules! words {
    ($(#[$meta:meta])* $name:ident, $what:literal {
        $($(#[$variant_meta:meta])* $variant:ident = $word:literal,)+
    }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(serde::Serialize, serde::Deserialize)]
        pub enum $name {
            $($(#[$variant_meta])* $variant,)+
        }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant),+];

            pub const fn word(self) -> &'static str {
                match self {
                    $(Self::$variant => $word,)+
                }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.word())
            }
        }

        impl std::str::FromStr for $name {
            type Err = $crate::Invalid;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                let text = text.trim();
                let found = Self::ALL.iter().find(|each| $crate::words::same(text, each.word()));
                found.copied().ok_or_else(|| {
                    let (text, choices) = ($crate::quoted(text), [$($word),+].join(", "));
                    $crate::Invalid::new(format!("{text} is not {}. Use one of: {choices}.", $what))
                })
            }
        }
    };
}

pub(crate) use words;

pub(crate) fn same(text: &str, word: &str) -> bool {
    let plain =
        |byte: u8| if matches!(byte, b'_' | b' ') { b'-' } else { byte.to_ascii_lowercase() };
    text.bytes().map(plain).eq(word.bytes().map(plain))
}
