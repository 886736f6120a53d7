//! Generates the gRPC stubs for the messages of `smms-proto`.

use std::error::Error;

use prost::Message;

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=build.rs");
    tonic_prost_build::configure()
        // The generated `connect` constructor would clash with the link's `Connect`.
        .build_transport(false)
        .extern_path(".smms.v1", "::smms_proto::v1")
        .extern_path(".smms.link.v1", "::smms_proto::link::v1")
        .compile_fds(Message::decode(smms_proto::DESCRIPTORS)?)?;
    Ok(())
}
