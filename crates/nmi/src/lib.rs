//! Market identifiers: NMI, checksum and suffix.
