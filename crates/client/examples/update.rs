//! Updates one file: `cargo run -p patchway-client --example update -- SERVER APP FILE [KEY.pub]`.

use patchway_client::{Client, PublicKey, UpdateOptions, default_client_id};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [server, app, file, keys @ ..] = &arguments[..] else {
        return Err("usage: update SERVER APP FILE [KEY.pub]".into());
    };

    let (app, mut options) = (app.parse()?, UpdateOptions::default());
    options.query.client_id = default_client_id(&app);
    for key in keys {
        options.public_keys.extend(PublicKey::all_from_pem(&std::fs::read(key)?)?);
    }
    let outcome = Client::new(server.parse()?).update(&app, file.as_ref(), &options)?;
    println!("{file} is at {}; downloaded {} bytes", outcome.target.version, outcome.downloaded);
    Ok(())
}
