//! Shared test helpers: a server with its own data directory and database, and clients for it.

mod app;
mod browser;
mod certificates;
mod cli;
mod clock;
mod http;
mod mock;
mod postgres;
mod programs;
mod relay;
mod store;
mod user;
mod wait;

pub(crate) use app::{TestApp, TestAppBuilder};
pub(crate) use browser::{Browser, server_function};
pub(crate) use certificates::Certificates;
pub(crate) use cli::{Cli, CliOutput, run};
pub(crate) use clock::{DAY, from_now, unix_seconds};
pub(crate) use http::{Client, Request, Response};
pub(crate) use mock::{ReceivedRequest, mock_server};
pub(crate) use postgres::Postgres;
pub(crate) use programs::{ExternalServer, REPO_ROOT, assert_fails, program};
pub(crate) use relay::{NetworkState, Relay};
pub(crate) use store::{postgres_cluster, psql, with_numbers};
pub(crate) use user::{PASSWORD, User, prefix};
pub(crate) use wait::{wait_for, wait_until};
