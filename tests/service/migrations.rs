//! What one version has stored, the next must open.

use patchway_client::wire::Sha256;
use sqlx::migrate::Migrator;
use sqlx::{AssertSqlSafe, Connection, Executor, SqliteConnection};

use crate::support::TestApp;

const SQLITE: Migrator = sqlx::migrate!("migrations/sqlite");
const POSTGRES: Migrator = sqlx::migrate!("migrations/postgres");

/// A catalog refuses a migration that has changed since it ran. Add a new one instead.
#[test]
fn released_migrations_are_never_edited() {
    const RELEASED: usize = 6;
    let text =
        |all: Migrator| -> String { all.iter().take(RELEASED).map(|it| it.sql.as_str()).collect() };
    assert_eq!(
        Sha256::of((text(SQLITE) + &text(POSTGRES)).as_bytes()).to_string(),
        "3b413d3998bea2fda0a9debbb5bb8faa188a32db19839d1166ccb83c8d62152e"
    );
    assert_eq!(SQLITE.iter().count(), POSTGRES.iter().count());
}

/// Starts on a catalog of the first schema, in which the releases 1 to 3 have these channel entries.
async fn upgraded(entries: &str) -> TestApp {
    let mut app = TestApp::start("");
    let file = app.home.path().join("old.db");
    let mut db =
        SqliteConnection::connect(&format!("sqlite:{}?mode=rwc", file.display())).await.unwrap();
    SQLITE.run_to(1, &mut db).await.unwrap();
    db.execute(AssertSqlSafe(format!(
        "INSERT INTO releases (app, platform, version, sha256, size, content, published_at) VALUES
             ('demo', 'any', '1', printf('%064d', 1), 1, 'other', 1),
             ('demo', 'any', '2', printf('%064d', 2), 2, 'other', 2),
             ('demo', 'any', '3', printf('%064d', 3), 3, 'other', 3);
         INSERT INTO channel_entries (release_id, channel) VALUES {entries}"
    )))
    .await
    .unwrap();
    db.close().await.unwrap();
    app.restart("--workers 0 --database-url sqlite:old.db");
    app
}

#[tokio::test]
async fn in_a_folder_a_catalog_of_the_first_schema_keeps_its_releases_and_channels() {
    let app = upgraded("(1, 'stable'), (2, 'stable')").await;
    assert_eq!(app.plan("from=1").target.version.as_str(), "2");
    assert_eq!(app.list("channels")[0]["fallback"]["version"], "1");
}

#[tokio::test]
async fn in_a_folder_a_release_that_was_fled_before_the_upgrade_is_no_fallback_after_it() {
    let (fled, promoted) = ("", "(2, 'beta'),");
    for (elsewhere, fallback) in [(fled, "1"), (promoted, "3")] {
        let stable = "(1, 'stable'), (3, 'stable'), (2, 'stable')";
        let app = upgraded(&format!("{elsewhere} {stable}")).await;
        let channel = app.list("channels").pop().unwrap();
        assert_eq!([&channel["version"], &channel["fallback"]["version"]], ["2", fallback]);
    }
}
