//! Work that repeats for as long as the server runs.

use std::time::Duration;

use tokio_util::sync::CancellationToken;

use crate::error::Result;

/// The pause between two prunings of what is kept for so long.
pub(crate) fn prune_every(kept_for: Duration) -> Duration {
    (kept_for / 2).clamp(Duration::from_secs(1), Duration::from_secs(600))
}

/// Does `work` after each `pause`, until `stop`. An outage is logged when it begins and when it ends.
pub(crate) async fn repeat<F>(what: &str, pause: Duration, stop: &CancellationToken, work: impl Fn() -> F)
where
    F: Future<Output = Result>,
{
    let mut is_failing = false;
    while stop.run_until_cancelled(tokio::time::sleep(pause)).await.is_some() {
        let result = work().await;
        match (&result, is_failing) {
            (Err(error), false) => tracing::error!(%error, "cannot {what}"),
            (Ok(()), true) => tracing::info!("can {what} again"),
            _ => {}
        }
        is_failing = result.is_err();
    }
}
