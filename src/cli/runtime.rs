//! Runs async code from a synchronous command.

use std::time::Duration;

use crate::error::{Error, Result};

pub(super) fn block_on<T>(future: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = tokio::runtime::Runtime::new().map_err(|cause| Error::unavailable("Cannot start threads", cause))?;
    let result = runtime.block_on(future);
    runtime.shutdown_timeout(Duration::from_secs(1));
    result
}
