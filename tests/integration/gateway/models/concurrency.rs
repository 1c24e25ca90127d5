//! Sixty clients on two servers never overspend a budget.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use rustix::process::Signal;
use serde_json::{Value, json};

use super::{CHAT, chat, completion, total_budget};
use crate::support::{Client, TestApp, mock_server, wait_until};

const CLIENTS: usize = 60;

/// Has all clients send requests until each is denied for good. Returns what the upstream has served.
///
/// A third of the requests set no limit. The upstream uses either all of the output limit, or a quarter of it.
fn spend_concurrently(budget: i64, kills_a_server: bool) -> i64 {
    let served = Arc::new(AtomicI64::new(0));
    let counter = served.clone();
    let upstream = mock_server(move |request| {
        let body: Value = serde_json::from_str(&request.body).ok()?;
        let input = body["messages"].to_string().len() as i64;
        let output = (body["max_tokens"].as_i64().unwrap() / body["seed"].as_i64()?).max(1);
        counter.fetch_add(input + output, Ordering::SeqCst);
        std::thread::sleep(Duration::from_millis(20));
        Some((200, completion(input, output)))
    });
    let policy =
        format!("services.llm = {{ preset = 'openai', upstream = 'http://{upstream}', listen = '127.0.0.1:0' }}");
    let first = TestApp::builder().policy(&policy).start();
    let second = first.second_server();
    let parent = first.admin().create_token(total_budget(budget));
    let tokens = [parent.create_token(json!({})), parent.create_token(json!({})), parent];
    let urls = [&first, &second].map(|app| app.service_url("llm"));

    std::thread::scope(|threads| {
        for number in 0..CLIENTS {
            let client = Client::new(&urls[number % 2], &tokens[number / 20].token);
            let request = chat(
                json!({ "max_tokens": (number % 3 > 0).then_some(40), "seed": if number % 5 < 2 { 1 } else { 4 } }),
            );
            threads.spawn(move || {
                while let Ok(response) = client.request("POST", CHAT).json(request.clone()).try_send() {
                    // After a kill, what the dead server held stays reserved for a minute.
                    if response.status != 200 && (kills_a_server || response.header("x-should-retry") != "true") {
                        assert_eq!(response.assert_status(429).json()["error"]["code"], "insufficient_quota");
                        break;
                    }
                }
            });
        }
        if kills_a_server {
            wait_until("a third of the budget to be spent", || served.load(Ordering::SeqCst) > budget / 3);
            second.signal(Signal::KILL);
        }
    });

    let served = served.load(Ordering::SeqCst);
    if !kills_a_server {
        let listed = |app: &TestApp| {
            let row = app.admin().get("/api/usage/list?by=user").json()[0].clone();
            row["input_tokens"].as_i64().unwrap() + row["output_tokens"].as_i64().unwrap()
        };
        let allowances = format!("/api/users/tokens/allowances/{}", tokens[2].prefix());
        wait_until("both servers to report", || {
            listed(&first) == served && first.admin().get(&allowances).json()[0]["remaining"] == budget - served
        });
    }
    served
}

#[test]
fn concurrent_clients_spend_most_of_a_budget_and_never_more() {
    // The larger budget is enough for the servers to spend from shares.
    for budget in [5000, 400_000] {
        let served = spend_concurrently(budget, false);
        assert!((budget * 9 / 10..=budget).contains(&served), "{served} of {budget}");
    }
}

#[test]
fn killing_a_server_in_the_middle_overspends_nothing() {
    for budget in [5000, 400_000] {
        let served = spend_concurrently(budget, true);
        assert!(served <= budget, "{served} of {budget}");
    }
}
