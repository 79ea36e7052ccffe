//! Updates one file: `cargo run -p patchway-client --example update -- SERVER APP FILE`.

use patchway_client::{Client, UpdateOptions};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [server, app, file] = &arguments[..] else {
        return Err("usage: update SERVER APP FILE".into());
    };

    let client = Client::new(server.parse()?);
    let outcome = client.update(&app.parse()?, file.as_ref(), &UpdateOptions::default())?;
    println!("{file} is at {}; downloaded {} bytes", outcome.target.version, outcome.downloaded);
    Ok(())
}
