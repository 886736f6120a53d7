//! Compiles the `.proto` files with protox, so that nobody installs protoc.

use std::{env, error::Error, fs, path::PathBuf};

const FOLDERS: [&str; 2] = ["smms/v1", "smms/link/v1"];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=smms");
    let mut files: Vec<PathBuf> = Vec::new();
    for folder in FOLDERS {
        for entry in fs::read_dir(folder)? {
            files.push(entry?.path());
        }
    }
    files.retain(|file| file.extension().is_some_and(|extension| extension == "proto"));
    files.sort();

    let mut compiler = protox::Compiler::new(["."])?;
    compiler.include_imports(true).include_source_info(true).open_files(&files)?;
    let out = PathBuf::from(env::var("OUT_DIR")?);
    fs::write(out.join("descriptors.bin"), compiler.encode_file_descriptor_set())?;
    prost_build::Config::new()
        .bytes(["."])
        .skip_debug([".smms.v1.KeySet"])
        .compile_fds(compiler.file_descriptor_set())?;
    Ok(())
}
