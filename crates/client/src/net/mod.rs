//! HTTP, over a network that breaks, intercepts and sits behind proxies.
//!
//! [`Http::send`] sends a [`Request`] once: it picks each hop's `proxy`, has the `connector` open a
//! connection with `tls`, and follows redirects. A `fault` or a `response` that is no success becomes
//! an error that names the cause. [`Http::retry`] repeats what waiting may cure, and [`HttpStream`]
//! reads a download across broken connections, keeping a sign-in `page` out of it.

mod connector;
mod fault;
mod http;
mod link;
mod page;
mod proxy;
mod request;
mod response;
mod retry;
mod server_url;
mod stream;
mod tls;
mod url;

pub(crate) use self::http::Http;
pub(crate) use fault::Fault;
pub(crate) use link::Link;
pub(crate) use page::is_missing_page;
pub(crate) use request::Request;
use response::Response;
pub(crate) use retry::{Repeat, may_have_been_done};
pub use server_url::{InvalidServerUrl, ServerUrl};
pub use stream::HttpStream;
pub(crate) use stream::SharedStream;
pub use tls::Roots;
