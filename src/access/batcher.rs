//! Batches database requests: those that arrive while one batch is running are handled together in the next.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::oneshot;

use crate::error::{Error, Result};

pub(super) trait BatchHandler: Send + Sync + 'static {
    type Request: Send + Sync;
    type Response: Send;

    const MAX_BATCH_SIZE: usize;
    /// How long a batch can run before the next one starts without waiting for it.
    const STALL_TIMEOUT: Duration;

    /// Returns one result for each request, in the same order.
    fn handle(&self, requests: &[Self::Request]) -> impl Future<Output = Vec<Result<Self::Response>>> + Send;
}

type Pending<H> = (<H as BatchHandler>::Request, oneshot::Sender<Result<<H as BatchHandler>::Response>>);

pub(super) struct Batcher<H: BatchHandler> {
    pub(super) handler: H,
    /// The waiting requests, or `None` while no task is running to process them.
    queue: Mutex<Option<VecDeque<Pending<H>>>>,
}

impl<H: BatchHandler> Batcher<H> {
    pub(super) fn new(handler: H) -> Arc<Self> {
        Arc::new(Self { handler, queue: Mutex::new(None) })
    }

    /// Submits a request and awaits its result. Work starts after this call, so the result is as fresh as a lone query.
    pub(super) async fn submit(self: &Arc<Self>, request: H::Request) -> Result<H::Response> {
        let (sender, receiver) = oneshot::channel();
        let start = || {
            // The queue is processed in its own task, because the client that submitted first may disconnect.
            tokio::spawn(self.clone().run());
            VecDeque::new()
        };
        self.queue.lock().get_or_insert_with(start).push_back((request, sender));
        receiver.await.map_err(Error::internal)?
    }

    async fn run(self: Arc<Self>) {
        loop {
            // Yielding lets requests that have already arrived join this batch.
            tokio::task::yield_now().await;
            let Some(batch) = self.next_batch() else { return };
            let _ = tokio::time::timeout(H::STALL_TIMEOUT, tokio::spawn(self.clone().run_batch(batch))).await;
        }
    }

    fn next_batch(&self) -> Option<Vec<Pending<H>>> {
        let mut queue = self.queue.lock();
        let waiting = std::iter::from_fn(|| queue.as_mut()?.pop_front());
        let batch: Vec<_> = waiting.filter(|(_, sender)| !sender.is_closed()).take(H::MAX_BATCH_SIZE).collect();
        if batch.is_empty() {
            *queue = None;
            return None;
        }
        Some(batch)
    }

    async fn run_batch(self: Arc<Self>, batch: Vec<Pending<H>>) {
        let (requests, senders): (Vec<_>, Vec<_>) = batch.into_iter().unzip();
        for (sender, result) in senders.into_iter().zip(self.handler.handle(&requests).await) {
            let _ = sender.send(result);
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::future::join_all;

    use super::*;

    /// Responds with the request and the size of its batch. A batch that contains 0 never finishes.
    struct Echo;

    impl BatchHandler for Echo {
        type Request = usize;
        type Response = (usize, usize);

        const MAX_BATCH_SIZE: usize = 3;
        const STALL_TIMEOUT: Duration = Duration::from_millis(1);

        async fn handle(&self, requests: &[usize]) -> Vec<Result<(usize, usize)>> {
            if requests.contains(&0) {
                std::future::pending::<()>().await;
            }
            requests.iter().map(|&request| Ok((request, requests.len()))).collect()
        }
    }

    #[tokio::test]
    async fn requests_are_batched_and_each_gets_its_own_result() {
        let batcher = Batcher::new(Echo);
        let results = join_all((1..=4).map(|request| batcher.submit(request))).await;
        assert_eq!(results.into_iter().flatten().collect::<Vec<_>>(), [(1, 3), (2, 3), (3, 3), (4, 1)]);
    }

    #[tokio::test]
    async fn stalled_batch_does_not_block_the_next() {
        let batcher = Batcher::new(Echo);
        tokio::select! {
            biased;
            _ = join_all([0; 3].map(|request| batcher.submit(request))) => panic!("a batch that contains 0 finished"),
            result = batcher.submit(7) => assert_eq!(result.unwrap(), (7, 1)),
        }
    }
}
