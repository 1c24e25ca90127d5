//! Background tasks that repeat for as long as the server runs.

use std::time::Duration;

use tokio_util::sync::CancellationToken;

use crate::error::Result;

pub(crate) fn prune_interval(retention: Duration) -> Duration {
    (retention / 2).clamp(Duration::from_secs(1), Duration::from_secs(600))
}

/// Runs `work` after every `interval`, until `stop` is cancelled. Logs only when it starts failing and recovers.
pub(crate) async fn repeat<F>(task: &str, interval: Duration, stop: &CancellationToken, work: impl Fn() -> F)
where
    F: Future<Output = Result>,
{
    let mut is_failing = false;
    while stop.run_until_cancelled(tokio::time::sleep(interval)).await.is_some() {
        let result = work().await;
        match (&result, is_failing) {
            (Err(error), false) => tracing::error!(%error, "cannot {task}"),
            (Ok(()), true) => tracing::info!("can {task} again"),
            _ => {}
        }
        is_failing = result.is_err();
    }
}
