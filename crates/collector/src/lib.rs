//! A collector's rules and its link client.
