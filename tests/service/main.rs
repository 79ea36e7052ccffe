//! The service as its users meet it: the real binary, over loopback.

mod api;
mod blobs;
mod chains;
mod channels;
mod drafts;
mod end_to_end;
mod jobs;
mod lifecycle;
mod metrics;
mod plans;
mod reports;
mod support;
mod uploads;
