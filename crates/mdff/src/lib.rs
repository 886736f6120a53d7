//! Streaming reader and writer of the market's meter data files.
