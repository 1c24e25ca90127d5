//! Requests that were authorized just before their sender lost the permission for them.

use serde_json::json;

use super::load::Load;
use crate::support::TestApp;

#[test]
fn demoted_admin_cannot_regain_the_role_with_an_in_flight_request() {
    let app = TestApp::start();
    let admin = app.admin();
    let other = app.add_user("other@example.test", &["--admin"]);
    let role = "/api/admin/users/update_role/other";
    let promotions = Load::start((0..8).map(|_| other.request("POST", role).json(json!({ "is_admin": true }))));
    assert_eq!(promotions.statuses_from_now(), [200]);
    admin.post(role, json!({ "is_admin": false })).assert_status(200);
    assert_eq!(promotions.statuses_from_now(), [403]);
    drop(promotions);
    assert_eq!(other.get("/api/users/whoami").assert_status(200).json()["super_admin"], false);
}
