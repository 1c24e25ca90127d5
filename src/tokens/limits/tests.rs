use std::net::Ipv4Addr;

use proptest::option::of as maybe;
use proptest::prelude::*;

use super::limit::{ReadOnly, SelfRotate};
use super::*;
use crate::clock::Timestamp;
use crate::db::{Db, DbLocation, sql};
use crate::scope::ScopeSet;
use crate::tokens::row::{NewRow, fetch, select, write_limits};

prop_compose! {
    fn any_limits()(
        scopes in maybe("a:(read|write)(:x(/\\*|/y)?)?( b:read)?"),
        seconds in maybe(1..5u64),
        (workspace, service) in (maybe("[ab]"), maybe("[ab]")),
        (read_only, self_rotate) in any::<(bool, bool)>(),
        networks in maybe(prop::collection::vec("10\\.0\\.0\\.[0-7]/(29|30|31|32)|::[01]/12[78]", 1..4)),
        rate_limit in maybe((1..50u32, 1..50u32)),
        budget in maybe("(cost:0\\.0{0,5})?[1-3]/(day|week|month|total)"),
    ) -> Limits {
        Limits {
            scopes: scopes.map(|text| ScopeSet::from_stored(&text).unwrap()),
            expires_at: seconds.map(|seconds| Timestamp::default().plus(std::time::Duration::from_secs(seconds))),
            workspace: workspace.map(Binding::workspace),
            service: service.map(Binding::service),
            read_only: ReadOnly(read_only),
            allowed_ips: networks.map(|texts| Networks::parse(&texts).unwrap()),
            rate_limit: rate_limit.map(|(requests, seconds)| RateLimit { requests, seconds }),
                        budget: budget.map(|text| text.parse().unwrap()),
            self_rotate: SelfRotate(self_rotate),
        }
    }
}

proptest! {
    #![proptest_config(crate::seeded_config(2048))]

    #[test]
    fn intersection_fits_inside_both_and_keeps_what_both_allow(first in any_limits(), second in any_limits()) {
        let both = first.intersect(&second);
        prop_assert!(both.require_inside(&first).is_ok() && both.require_inside(&second).is_ok());
        // Intersecting again with either takes nothing more away.
        prop_assert!(both.require_inside(&both.intersect(&first)).is_ok());
        for address in (0..9).map(|last| Ipv4Addr::new(10, 0, 0, last).into()) {
            prop_assert_eq!(both.allows_ip(address), first.allows_ip(address) && second.allows_ip(address));
        }
    }

    #[test]
    fn child_that_sets_only_its_scopes_fits_inside_its_parent(parent in any_limits()) {
        let child = Limits { scopes: parent.scopes.clone(), ..parent.inherited() };
        prop_assert!(child.require_inside(&parent).is_ok());
    }
}

#[test]
fn limits_survive_an_insert_and_an_update() {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let folder = tempfile::tempdir().unwrap();
    let db = runtime.block_on(Db::open(&DbLocation::Sqlite(folder.path().join("test.db")))).unwrap();
    proptest!(crate::seeded_config(256), |(first in any_limits(), second in any_limits())| {
        runtime.block_on(async {
            let mut tx = db.begin().await.unwrap();
            // The transaction is rolled back, so the token's owner need not exist.
            sql("PRAGMA defer_foreign_keys = ON").run(&mut tx).await.unwrap();
            let row = NewRow { kind: crate::tokens::TokenKind::Job, limits: first.clone(), ..NewRow::default() };
            let token = row.insert(&mut tx).await.unwrap().token;
            assert_eq!(fetch(select("id = $1").bind(token.id), &mut tx).await.unwrap()[0].limits, first);
            write_limits(&mut tx, token.id, &second).await.unwrap();
            let expected = Limits { scopes: first.scopes, ..second };
            assert_eq!(fetch(select("id = $1").bind(token.id), &mut tx).await.unwrap()[0].limits, expected);
        });
    });
}
