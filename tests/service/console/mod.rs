//! The console, in a browser and over plain HTTP.

mod access;
mod browser;
mod chromium;
mod pages;
mod visitor;
