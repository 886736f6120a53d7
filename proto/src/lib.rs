//! The protobuf messages of the public API (`smms.v1`) and of the collectors'
//! link (`smms.link.v1`). The gRPC stubs are in `smms-rpc`.

/// The public API.
pub mod v1 {
    include!(concat!(env!("OUT_DIR"), "/smms.v1.rs"));

    impl std::fmt::Debug for KeySet {
        fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
            f.write_str("KeySet")
        }
    }
}

/// The link between a node and its collectors.
pub mod link {
    /// Version 1 of the link.
    #[allow(clippy::large_enum_variant, reason = "nearly every report is the large one, an answer")]
    pub mod v1 {
        include!(concat!(env!("OUT_DIR"), "/smms.link.v1.rs"));
    }
}

/// Every file of both packages, with its imports, as an encoded `FileDescriptorSet`.
pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));
