//! Batches database requests: those that arrive while one batch is running are handled together in the next.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::oneshot;

use crate::error::{Error, Result};

pub(super) trait Clerk: Send + Sync + 'static {
    type Question: Send + Sync;
    type Answer: Send;

    const MOST_AT_ONCE: usize;
    /// How long a batch can run before the next one starts without waiting for it.
    const PATIENCE: Duration;

    /// Returns one result for each request, in the same order.
    fn answer(&self, requests: &[Self::Question]) -> impl Future<Output = Vec<Result<Self::Answer>>> + Send;
}

type Waiting<C> = (<C as Clerk>::Question, oneshot::Sender<Result<<C as Clerk>::Answer>>);

pub(super) struct Batches<C: Clerk> {
    pub(super) clerk: C,
    /// The waiting requests, or `None` while no task is running to process them.
    queue: Mutex<Option<VecDeque<Waiting<C>>>>,
}

impl<C: Clerk> Batches<C> {
    pub(super) fn new(handler: C) -> Arc<Self> {
        Arc::new(Self { clerk: handler, queue: Mutex::new(None) })
    }

    /// Submits a request and awaits its result. Work starts after this call, so the result is as fresh as a lone query.
    pub(super) async fn ask(self: &Arc<Self>, request: C::Question) -> Result<C::Answer> {
        let (sender, receiver) = oneshot::channel();
        let start = || {
            // The queue is processed in its own task, because the client that submitted first may disconnect.
            tokio::spawn(self.clone().serve());
            VecDeque::new()
        };
        self.queue.lock().get_or_insert_with(start).push_back((request, sender));
        receiver.await.map_err(Error::internal)?
    }

    async fn serve(self: Arc<Self>) {
        loop {
            // Yielding lets requests that have already arrived join this batch.
            tokio::task::yield_now().await;
            let Some(batch) = self.next_batch() else { return };
            let _ = tokio::time::timeout(C::PATIENCE, tokio::spawn(self.clone().answer(batch))).await;
        }
    }

    fn next_batch(&self) -> Option<Vec<Waiting<C>>> {
        let mut queue = self.queue.lock();
        let waiting = std::iter::from_fn(|| queue.as_mut()?.pop_front());
        let batch: Vec<_> = waiting.filter(|(_, sender)| !sender.is_closed()).take(C::MOST_AT_ONCE).collect();
        if batch.is_empty() {
            *queue = None;
            return None;
        }
        Some(batch)
    }

    async fn answer(self: Arc<Self>, batch: Vec<Waiting<C>>) {
        let (requests, senders): (Vec<_>, Vec<_>) = batch.into_iter().unzip();
        for (sender, result) in senders.into_iter().zip(self.clerk.answer(&requests).await) {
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

    impl Clerk for Echo {
        type Question = usize;
        type Answer = (usize, usize);

        const MOST_AT_ONCE: usize = 3;
        const PATIENCE: Duration = Duration::from_millis(1);

        async fn answer(&self, requests: &[usize]) -> Vec<Result<(usize, usize)>> {
            if requests.contains(&0) {
                std::future::pending::<()>().await;
            }
            requests.iter().map(|&request| Ok((request, requests.len()))).collect()
        }
    }

    #[tokio::test]
    async fn questions_go_together_and_each_gets_its_own_answer() {
        let batcher = Batches::new(Echo);
        let results = join_all((1..=4).map(|request| batcher.ask(request))).await;
        assert_eq!(results.into_iter().flatten().collect::<Vec<_>>(), [(1, 3), (2, 3), (3, 3), (4, 1)]);
    }

    #[tokio::test]
    async fn a_batch_that_is_stuck_holds_up_no_other() {
        let batcher = Batches::new(Echo);
        tokio::select! {
            biased;
            _ = join_all([0; 3].map(|request| batcher.ask(request))) => panic!("a batch that contains 0 finished"),
            result = batcher.ask(7) => assert_eq!(result.unwrap(), (7, 1)),
        }
    }
}
