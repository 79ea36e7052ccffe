//! The service as its users meet it: the real binary, over loopback.

mod api;
mod blobs;
mod buckets;
mod chains;
mod channels;
mod dashboard;
mod deploy;
mod drafts;
mod end_to_end;
mod fleet;
mod jobs;
mod lifecycle;
mod locations;
mod metrics;
mod outages;
mod plans;
mod reports;
mod support;
mod upkeep;
mod uploads;
