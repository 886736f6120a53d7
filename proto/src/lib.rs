//! The protobuf messages of the API and the link.
