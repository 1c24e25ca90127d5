//! Background clients that keep sending requests while a test changes something.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crate::support::{Request, wait_until};

/// The start time and status of each request. The status is 0 if there was no response.
type Samples = Mutex<Vec<(Instant, u16)>>;

pub(super) struct Load {
    clients: Vec<(Arc<Samples>, JoinHandle<()>)>,
    stop: Arc<AtomicBool>,
}

impl Load {
    /// Starts two clients for each request, which repeat it until the load is dropped.
    pub(super) fn start(requests: impl IntoIterator<Item = Request>) -> Self {
        let stop = Arc::new(AtomicBool::new(false));
        let client = |request: Request| {
            let samples = Arc::<Samples>::default();
            let recorded = samples.clone();
            let stop = stop.clone();
            let thread = std::thread::spawn(move || {
                while !stop.load(Ordering::Relaxed) {
                    let start = Instant::now();
                    let status = request.clone().try_send().map_or(0, |response| response.status);
                    recorded.lock().unwrap().push((start, status));
                    std::thread::sleep(Duration::from_millis(2));
                }
            });
            (samples, thread)
        };
        let clients = requests.into_iter().flat_map(|request| [request.clone(), request]).map(client).collect();
        Self { clients, stop }
    }

    /// Waits until each client has sent `count` requests after `moment`, and returns their distinct statuses in order.
    #[track_caller]
    pub(super) fn statuses_since(&self, moment: Instant, count: usize) -> Vec<u16> {
        let since = |samples: &Samples| -> Vec<u16> {
            samples.lock().unwrap().iter().filter(|(start, _)| *start > moment).map(|(_, status)| *status).collect()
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
        // A failed test may have left its server paused, in which case joining would block.
        if !std::thread::panicking() {
            self.clients.drain(..).for_each(|(_, thread)| thread.join().unwrap());
        }
    }
}

pub(super) fn check_request(client: &crate::support::Client) -> Request {
    client.request("GET", "/api/auth/check?scope=scripts:read:u/member/a")
}
