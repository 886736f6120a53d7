//! The published vectors, what real meters do, and laws that hold for any input.

#![allow(clippy::unwrap_used)]

mod bench;
mod fuzz;
mod real_meters;
mod sessions;
mod vectors;

fn bytes(hex: &str) -> Vec<u8> {
    let digits = Vec::from_iter(hex.chars().filter_map(|it| it.to_digit(16)));
    digits.chunks(2).map(|two| (two[0] * 16 + two[1]) as u8).collect()
}
