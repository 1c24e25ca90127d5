//! Async work from a command.

use std::time::Duration;

use crate::error::{Error, Result};

pub(super) fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = tokio::runtime::Runtime::new().map_err(|cause| Error::unavailable("Cannot start threads", cause))?;
    let result = runtime.block_on(work);
    runtime.shutdown_timeout(Duration::from_secs(1));
    result
}
