//! Clients that keep asking while a test changes something.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crate::support::{Request, wait_until};

/// When a request began, and its status, or 0 for no answer.
type Samples = Mutex<Vec<(Instant, u16)>>;

pub(super) struct Load {
    clients: Vec<(Arc<Samples>, JoinHandle<()>)>,
    stop: Arc<AtomicBool>,
}

impl Load {
    /// Two clients for each request.
    pub(super) fn of(requests: impl IntoIterator<Item = Request>) -> Self {
        let stop = Arc::new(AtomicBool::new(false));
        let client = |request: Request| {
            let samples = Arc::<Samples>::default();
            let kept = samples.clone();
            let stop = stop.clone();
            let thread = std::thread::spawn(move || {
                while !stop.load(Ordering::Relaxed) {
                    let began = Instant::now();
                    let status = request.clone().try_send().map_or(0, |answer| answer.status);
                    kept.lock().unwrap().push((began, status));
                    std::thread::sleep(Duration::from_millis(2));
                }
            });
            (samples, thread)
        };
        let clients = requests.into_iter().flat_map(|request| [request.clone(), request]).map(client).collect();
        Self { clients, stop }
    }

    /// The distinct statuses of the requests begun after `moment`, once each client has made `count`.
    #[track_caller]
    pub(super) fn statuses_since(&self, moment: Instant, count: usize) -> Vec<u16> {
        let since = |samples: &Samples| -> Vec<u16> {
            samples.lock().unwrap().iter().filter(|(began, _)| *began > moment).map(|(_, status)| *status).collect()
        };
        wait_until("more requests", || self.clients.iter().all(|(samples, _)| since(samples).len() >= count));
        let mut statuses: Vec<u16> = self.clients.iter().flat_map(|(samples, _)| since(samples)).collect();
        statuses.sort_unstable();
        statuses.dedup();
        statuses
    }

    #[track_caller]
    pub(super) fn statuses_from_now(&self) -> Vec<u16> {
        self.statuses_since(Instant::now(), 5)
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        // A failed test may have left its server paused.
        if !std::thread::panicking() {
            self.clients.drain(..).for_each(|(_, thread)| thread.join().unwrap());
        }
    }
}

pub(super) fn checking(client: &crate::support::Client) -> Request {
    client.request("GET", "/api/auth/check?scope=scripts:read:u/member/a")
}
