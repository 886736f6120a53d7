//! Conversion between stored days and the market's files.
