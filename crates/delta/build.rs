//! Compiles the schemas in `proto/`, with no need for `protoc`.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=proto");
    let schemas = protox::compile(["crau.proto", "puffin.proto"], ["proto"])?;
    Ok(prost_build::Config::new().compile_fds(schemas)?)
}
