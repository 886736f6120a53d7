//! Bytes as hexadecimal digits.

/// In lower case, which the audit log's hashes and images' signatures depend on.
pub fn hex(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len() * 2);
    for byte in bytes {
        text.push(b"0123456789abcdef"[usize::from(byte >> 4)].into());
        text.push(b"0123456789abcdef"[usize::from(byte & 15)].into());
    }
    text
}
