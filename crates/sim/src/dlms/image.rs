//! Image transfer (class 18). An image's identifier becomes the version.

use smms_dlms::{Data, Denial};

use super::{DONE, Meter, Outcome};

/// It does not divide the link's blocks, as a real one would not.
const BLOCK_BYTES: usize = 200;

pub(super) struct Image {
    pub(super) running: Vec<u8>,
    status: u8,
    name: Vec<u8>,
    size: u32,
    /// Blocks are taken only in their order.
    bytes: Vec<u8>,
    blocks_received: u32,
}

impl Default for Image {
    fn default() -> Self {
        Self {
            running: b"1.0".into(),
            status: 0,
            name: Vec::new(),
            size: 0,
            bytes: Vec::new(),
            blocks_received: 0,
        }
    }
}

impl Meter {
    /// What it holds of an image, and how many blocks it has ever been sent.
    pub fn image(&self) -> (&[u8], u32) {
        (&self.image.bytes, self.image.blocks_received)
    }
}

impl Image {
    fn first_missing(&self) -> u32 {
        self.bytes.len().div_ceil(BLOCK_BYTES) as u32
    }

    pub(super) fn get(&mut self, index: i8) -> Outcome {
        Ok(match index {
            2 => Data::U32(BLOCK_BYTES as u32),
            4 => Data::U32(self.first_missing()),
            5 => Data::Bool(true),
            // Verifying lasts until it has been seen to.
            6 if self.status == 2 => {
                self.status = if self.bytes.len() == self.size as usize { 3 } else { 4 };
                Data::Enum(2)
            }
            6 => Data::Enum(self.status),
            7 => {
                let part = || {
                    Data::Structure(vec![
                        Data::U32(self.size),
                        Data::Octets(self.name.clone()),
                        Data::Octets(Vec::new()),
                    ])
                };
                Data::Array((self.status == 3).then(part).into_iter().collect())
            }
            _ => return Err(Denial::NOT_ALLOWED),
        })
    }

    /// Starting again forgets every block.
    pub(super) fn call(&mut self, method: i8, argument: &Data) -> Outcome {
        match (method, self.status, argument.items()) {
            (1, _, Some([Data::Octets(name), Data::U32(size)]))
                if *size as usize <= smms_model::Image::MAX_BYTES =>
            {
                (self.status, self.name, self.size, self.bytes) =
                    (1, name.clone(), *size, Vec::new());
            }
            (2, 1, Some([Data::U32(number), Data::Octets(block)])) => {
                self.blocks_received += 1;
                if *number == self.first_missing()
                    && block.len() == BLOCK_BYTES.min(self.size as usize - self.bytes.len())
                {
                    self.bytes.extend(block);
                }
            }
            (3, 1, _) => {
                self.status = 2;
                return Err(Denial::TEMPORARY);
            }
            (4, 3, _) => (self.status, self.running) = (6, self.name.clone()),
            _ => return Err(Denial::OTHER),
        }
        DONE
    }
}
