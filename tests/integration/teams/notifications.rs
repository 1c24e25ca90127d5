//! Webhook notifications, and the outbox that queues them.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use parking_lot::Mutex;
use rustix::process::Signal;
use serde_json::{Value, json};

use super::{add_service_account, audit_column};
use crate::support::{Cli, DAY, ReceivedRequest, TestApp, TestAppBuilder, from_now, mock_server, wait_for, wait_until};

const KEY: &[u8] = b"thirty-two bytes of a signing key";
/// A status that makes the receiver accept the request but not respond.
const NO_RESPONSE: u16 = 0;

#[derive(Clone)]
struct Receiver {
    url: String,
    status: Arc<AtomicU16>,
    /// The received requests, each with the status of its response.
    requests: Arc<Mutex<Vec<(u16, ReceivedRequest)>>>,
}

impl Receiver {
    fn start(status: u16) -> Self {
        let receiver = Self { url: String::new(), status: Arc::new(status.into()), requests: Arc::default() };
        let shared = receiver.clone();
        let address = mock_server(move |received| {
            let status = shared.status.load(Ordering::SeqCst);
            shared.requests.lock().push((status, received));
            if status == NO_RESPONSE {
                std::thread::sleep(Duration::from_secs(60));
            }
            Some((status, String::new()))
        });
        Self { url: format!("http://{address}/hook/a-secret-path"), ..receiver }
    }

    fn app_builder(&self) -> TestAppBuilder {
        let secret = format!("whsec_{}", STANDARD.encode(KEY));
        TestApp::builder().args(&["--notice-webhook", &self.url]).env("SCOPEKEY_NOTICE_SECRET", &secret)
    }

    /// Waits until at least `count` notifications of this kind have been accepted, and returns the `data` of each.
    #[track_caller]
    fn wait_for(&self, kind: &str, count: usize) -> Vec<Value> {
        wait_for(kind, || {
            let requests = self.requests.lock();
            let accepted = requests.iter().filter(|(status, _)| *status == 200);
            let bodies = accepted.map(|(_, received)| serde_json::from_str::<Value>(&received.body).unwrap());
            let all: Vec<Value> = bodies.filter(|body| body["type"] == kind).map(|body| body["data"].clone()).collect();
            (all.len() >= count).then_some(all)
        })
    }
}

fn undelivered(app: &TestApp) -> Value {
    app.admin().get("/api/admin/notices/list").assert_status(200).json()
}

#[test]
fn new_token_and_leak_notifications_are_signed_and_omit_the_secret() {
    let receiver = Receiver::start(200);
    let app = receiver.app_builder().start();
    let member = app.add_member("member");
    let label = "<b>\"naïve\"</b>";
    // A request that fails must send no notification.
    member.try_create_token(json!({ "scopes": ["scripts:fly"] })).assert_status(400);
    let token = member.create_token(json!({ "label": label, "scopes": ["scripts:read"] }));
    let created = receiver.wait_for("token.created", 1);
    assert_eq!((created.len(), &created[0]["token_prefix"]), (1, &json!(token.prefix())));
    assert_eq!((&created[0]["label"], &created[0]["email"]), (&json!(label), &json!(member.email)));
    app.anonymous().post("/api/tokens/leaked", json!({ "token": token.token })).assert_status(202);
    assert_eq!(receiver.wait_for("token.leaked", 1)[0]["revoked"], true);

    for (_, received) in receiver.requests.lock().iter() {
        let [id, time, signature] =
            ["id", "timestamp", "signature"].map(|name| received.header_values(&format!("webhook-{name}"))[0]);
        let key = ring::hmac::Key::new(ring::hmac::HMAC_SHA256, KEY);
        let expected = ring::hmac::sign(&key, format!("{id}.{time}.{}", received.body).as_bytes());
        assert_eq!(signature, format!("v1,{}", STANDARD.encode(expected)));
        let body: Value = serde_json::from_str(&received.body).unwrap();
        assert_eq!(
            Vec::from_iter(body.as_object().unwrap().keys().map(String::as_str).collect::<BTreeSet<_>>()),
            ["data", "timestamp", "type"]
        );
        assert!(!format!("{received:?}").contains(&token.token[10..]));
    }
    let robot = add_service_account(&app.admin(), "robot");
    let created = receiver.wait_for("token.created", 2).remove(1);
    assert_eq!((&created["token_prefix"], &created["is_service_account"]), (&json!(robot.prefix()), &json!(true)));
    assert_eq!(created["actor"], "admin");
}

#[test]
fn expiry_is_notified_at_seven_days_at_one_day_and_again_after_an_extension() {
    let receiver = Receiver::start(200);
    let app = receiver.app_builder().start();
    let admin = app.admin();
    let expiring =
        |label: &str, seconds| admin.create_token(json!({ "label": label, "expiration": from_now(seconds) }));
    let notified = |count| -> BTreeSet<String> {
        let all = receiver.wait_for("token.expiring", count);
        assert_eq!(all.len(), count);
        all.iter().map(|data| format!("{} {}", data["label"].as_str().unwrap(), data["days"])).collect()
    };
    // A token that lives for 30 minutes or less gets no warning.
    let _not_notified = [expiring("far", 8 * DAY), expiring("brief", 600)];
    // These three cross a threshold a few seconds from now. "revoked" is first, so a wrong warning would be seen.
    admin.revoke(&expiring("revoked", 7 * DAY + 4)).assert_status(200);
    let _notified = [expiring("week", 7 * DAY + 5), expiring("day", DAY + 8)];
    let hour = expiring("hour", 3600);
    assert_eq!(Vec::from_iter(notified(4)), ["day 1", "day 7", "hour 1", "week 7"]);

    let route = format!("/api/users/tokens/update_limits/{}", hour.prefix());
    admin.post(&route, json!({ "expiration": from_now(3 * DAY) })).assert_status(200);
    assert!(notified(5).contains("hour 7"));
}

#[test]
fn failed_delivery_is_shown_to_admins_and_retried_with_the_same_id() {
    let receiver = Receiver::start(503);
    let app = receiver.app_builder().start();
    app.admin().create_token(json!({}));
    let failed = wait_for("a failure", || undelivered(&app).get(0).cloned());
    assert_eq!(failed["type"], "token.created");
    assert!(failed["last_error"].as_str().unwrap().contains("503"));
    wait_until("a second attempt", || receiver.requests.lock().len() > 1);

    receiver.status.store(200, Ordering::SeqCst);
    app.admin().post("/api/admin/notices/retry?id=msg_none", json!({})).assert_status(404);
    receiver.wait_for("token.created", 1);
    wait_until("the list to empty", || undelivered(&app) == json!([]));
    assert!(
        receiver.requests.lock().iter().all(|(_, received)| received.header_values("webhook-id") == [&failed["id"]])
    );
    assert!(!app.logs().contains("a-secret-path"));
}

#[test]
#[ignore = "needs sqlite3"]
fn abandoned_notification_is_audited_and_an_admin_can_resend_it() {
    let receiver = Receiver::start(500);
    let app = receiver.app_builder().start();
    let admin = app.admin();
    admin.create_token(json!({}));
    // The server gives up after 80 attempts.
    app.sql("UPDATE outbox SET attempts = 79");
    wait_until("the last attempt", || audit_column(&admin, "notice.fail", "detail").len() == 1);
    assert_eq!(undelivered(&app)[0]["next_attempt_at"], Value::Null);
    receiver.status.store(200, Ordering::SeqCst);
    admin.post("/api/admin/notices/retry", json!({})).assert_status(200).assert_contains("1 notification");
    receiver.wait_for("token.created", 1);
}

#[test]
fn requests_do_not_wait_for_the_receiver_and_a_crash_loses_no_notification() {
    let receiver = Receiver::start(NO_RESPONSE);
    let mut app = receiver.app_builder().start();
    let created = [(); 20].map(|()| app.admin().create_token(json!({})).prefix().to_owned());
    wait_until("an attempt", || !receiver.requests.lock().is_empty());
    app.stop(Signal::KILL);
    receiver.status.store(200, Ordering::SeqCst);
    app.restart();
    let notified = receiver.wait_for("token.created", created.len());
    let notified: BTreeSet<&str> = notified.iter().map(|data| data["token_prefix"].as_str().unwrap()).collect();
    assert_eq!(notified, created.iter().map(String::as_str).collect());
}

#[test]
#[ignore = "needs Postgres's programs"]
fn notification_is_sent_once_when_two_servers_share_a_database() {
    let receiver = Receiver::start(200);
    let postgres = crate::support::Postgres::start();
    let first = receiver.app_builder().database(Some(&postgres.url)).start();
    let second = first.second_server();
    for admin in [&first, &second].map(|app| app.client(&first.admin().token)) {
        for _ in 0..20 {
            admin.create_token(json!({ "expiration": from_now(3 * DAY) }));
        }
    }
    let kinds = ["token.created", "token.expiring"];
    assert!(kinds.iter().all(|kind| receiver.wait_for(kind, 40).len() == 40));
    wait_until("the outbox to empty", || first.sql("SELECT COUNT(*) FROM outbox") == "0");
    assert_eq!(receiver.requests.lock().len(), 80);
}

#[test]
#[ignore = "needs sqlite3"]
fn outbox_stays_empty_when_notifications_are_not_configured() {
    let app = TestApp::start();
    app.admin().create_token(json!({ "expiration": from_now(DAY) }));
    super::invite(&app.admin(), "new@example.test");
    assert_eq!(app.sql("SELECT COUNT(*) FROM outbox"), "0");
}

#[test]
fn invalid_notification_setting_fails_startup_without_printing_its_value() {
    let folder = tempfile::tempdir().unwrap();
    let hook = "http://127.0.0.1:1/hunter2";
    for (flag, value, secret, cause) in [
        ("--notice-webhook", hook, "", "needs SCOPEKEY_NOTICE_SECRET"),
        ("--notice-webhook", hook, "hunter2!", "base64"),
        ("--notice-webhook", "ftp://127.0.0.1/hunter2", "", "--notice-webhook"),
        ("--smtp-url", "http://u:hunter2@127.0.0.1", "", "smtp://"),
    ] {
        let serve =
            Cli::new(&["serve", "--listen", "127.0.0.1:0", flag, value]).env("SCOPEKEY_DATA_DIR", folder.path());
        assert!(!serve.env("SCOPEKEY_NOTICE_SECRET", secret).run().assert_failure(cause).stderr.contains("hunter2"));
    }
}
