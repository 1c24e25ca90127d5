//! The columns of the `tokens` table that hold limits. Every SELECT, INSERT and UPDATE of limits uses this mapping.
//!
//! The scopes are not among them, because they can be large and are read and written only where they are needed.

use super::budget::Budget;
use super::limit::{Binding, ReadOnly, SelfRotate};
use super::networks::{Networks, parse_network};
use super::rate_limit::RateLimit;
use super::set::Limits;
use crate::clock::Timestamp;
use crate::db::Value;

#[derive(Clone, sqlx::FromRow)]
pub(in crate::tokens) struct LimitColumns {
    expires_at: Option<Timestamp>,
    workspace_id: Option<String>,
    service: Option<String>,
    read_only: bool,
    allowed_ips: Option<String>,
    rate_requests: Option<i64>,
    rate_seconds: Option<i64>,
    budget: Option<String>,
    self_rotate: bool,
}

impl LimitColumns {
    /// Returns `None` if a limit is unreadable, so that it is never treated as no limit.
    pub(in crate::tokens) fn parse<Scopes>(self, scopes: Scopes) -> Option<Limits<Scopes>> {
        let networks =
            |text: String| text.split_whitespace().map(parse_network).collect::<Result<_, _>>().map(Networks);
        Some(Limits {
            scopes,
            expires_at: self.expires_at,
            workspace: self.workspace_id.map(Binding::workspace),
            service: self.service.map(Binding::service),
            read_only: ReadOnly(self.read_only),
            allowed_ips: self.allowed_ips.map(networks).transpose().ok()?,
            rate_limit: RateLimit::from_stored(self.rate_requests, self.rate_seconds).ok()?,
            budget: Budget::from_stored(self.budget.as_deref()).ok()?,
            self_rotate: SelfRotate(self.self_rotate),
        })
    }
}

impl<Scopes> Limits<Scopes> {
    pub(in crate::tokens) fn columns(&self) -> Vec<(&'static str, Value)> {
        let Self { scopes: _, expires_at, workspace, service, read_only, allowed_ips, rate_limit, budget, self_rotate } =
            self;
        vec![
            ("expires_at", (*expires_at).into()),
            ("workspace_id", workspace.as_deref().into()),
            ("service", service.as_deref().into()),
            ("read_only", read_only.0.into()),
            ("allowed_ips", allowed_ips.as_ref().map(|networks| networks.texts().join(" ")).into()),
            ("rate_requests", rate_limit.map(|rate| i64::from(rate.requests)).into()),
            ("rate_seconds", rate_limit.map(|rate| i64::from(rate.seconds)).into()),
            ("budget", budget.map(Budget::to_compact).into()),
            ("self_rotate", self_rotate.0.into()),
        ]
    }
}
