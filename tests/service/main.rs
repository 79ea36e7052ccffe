//! The service as its users meet it: the real binary, over loopback.

mod api;
mod blobs;
mod buckets;
mod chains;
mod channels;
mod conformance;
mod console;
mod dashboard;
mod deploy;
mod drafts;
mod end_to_end;
mod fleet;
mod full_disk;
mod https;
mod jobs;
mod lifecycle;
mod limits;
mod locations;
mod metrics;
mod migrations;
mod nginx;
mod outages;
mod plans;
mod private_apps;
mod proxies;
mod reports;
#[path = "../common/shell.rs"]
mod shell;
mod support;
mod tokens;
mod upkeep;
mod uploads;
mod warnings;
mod withdrawals;
