//! Per-user storage quotas.
//!
//! Code that stores or deletes a user's rows reports their size here, in the same transaction. Over the quota, an
//! ordinary transaction fails. An essential one never does, so no audit event is lost and revocation always works.

use std::collections::BTreeMap;

use crate::db::{Target, Tx, sql};
use crate::error::{Error, Kind as ErrorKind, Result};

pub(crate) const DEFAULT_QUOTA_MIB: i64 = 256;
const MIB: i64 = 1 << 20;

/// The SQL for the size of a row. The constant in each covers short columns and indexes, and a trigger's deliveries.
pub(crate) const TOKEN_SIZE: &str =
    "CAST(400 + OCTET_LENGTH(COALESCE(label, '')) + OCTET_LENGTH(COALESCE(allowed_ips, ''))
    + COALESCE(OCTET_LENGTH(scopes), 0) AS BIGINT)";
pub(crate) const EVENT_SIZE: &str =
    "CAST(150 + OCTET_LENGTH(target) + OCTET_LENGTH(COALESCE(label, '')) + OCTET_LENGTH(detail) AS BIGINT)";
pub(crate) const VALUE_SIZE: &str = "CAST(400 + OCTET_LENGTH(path) + OCTET_LENGTH(sealed) + OCTET_LENGTH(description)
    + OCTET_LENGTH(COALESCE(resource_type, '')) AS BIGINT)";
pub(crate) const TRIGGER_SIZE: &str = "CAST(16384 + OCTET_LENGTH(headers) + OCTET_LENGTH(cors_origins) AS BIGINT)";
pub(crate) const JOB_SIZE: &str =
    "CAST(400 + COALESCE(OCTET_LENGTH(result), 0) + COALESCE(OCTET_LENGTH(logs), 0) AS BIGINT)";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// Tokens, including revoked ones but not sessions.
    Tokens,
    Audit,
    Values,
    Triggers,
    Jobs,
    /// Anonymous senders start these two kinds of job, so each gets a separate limit of a quarter of the quota.
    PublicJobs,
    SignedJobs,
}

impl Kind {
    const MAIN_QUOTA: [Self; 5] = [Self::Tokens, Self::Audit, Self::Values, Self::Triggers, Self::Jobs];

    fn as_str(self) -> &'static str {
        match self {
            Self::Tokens => "tokens",
            Self::Audit => "audit",
            Self::Values => "values",
            Self::Triggers => "triggers",
            Self::Jobs => "jobs",
            Self::PublicJobs => "public_jobs",
            Self::SignedJobs => "signed_jobs",
        }
    }
}

/// The size of some rows, and the user that they are charged to.
#[derive(Clone, Copy, sqlx::FromRow)]
pub(crate) struct StoredBytes {
    pub(crate) user_id: i64,
    pub(crate) bytes: i64,
}

pub(crate) struct Usage {
    pub(crate) quota_mib: i64,
    bytes_by_kind: Vec<(String, i64)>,
}

impl Usage {
    pub(crate) async fn load<'a>(target: impl Into<Target<'a>>, user_id: i64) -> Result<Self> {
        let select = sql("SELECT storage_quota_mib, kind, bytes
             FROM users LEFT JOIN storage_use ON user_id = id WHERE id = $1");
        let rows: Vec<(Option<i64>, Option<String>, Option<i64>)> = select.bind(user_id).all(target).await?;
        let quota_mib = rows.first().and_then(|(quota, ..)| *quota).unwrap_or(DEFAULT_QUOTA_MIB);
        Ok(Self { quota_mib, bytes_by_kind: rows.into_iter().filter_map(|(_, kind, bytes)| kind.zip(bytes)).collect() })
    }

    pub(crate) fn bytes(&self, kind: Kind) -> i64 {
        self.bytes_by_kind.iter().find(|(name, _)| name == kind.as_str()).map_or(0, |(_, bytes)| (*bytes).max(0))
    }

    /// Returns the bytes that count against the main quota, which excludes the jobs of public and signed triggers.
    pub(crate) fn main_quota_bytes(&self) -> i64 {
        Kind::MAIN_QUOTA.into_iter().map(|kind| self.bytes(kind)).sum()
    }

    pub(crate) fn is_over_quota(&self) -> bool {
        self.main_quota_bytes() > self.quota_mib * MIB
    }

    fn require_within_quota(&self, kind: Kind) -> Result {
        let quota = self.quota_mib;
        let message = match kind {
            Kind::PublicJobs | Kind::SignedJobs if self.bytes(kind) > quota * MIB / 4 => format!(
                "The jobs of public or signed triggers have used up their quarter of the owner's storage quota \
                 of {quota} MiB. An admin can raise it."
            ),
            _ if Kind::MAIN_QUOTA.contains(&kind) && self.is_over_quota() => format!(
                "This would exceed the user's storage quota of {quota} MiB, so nothing was saved. Delete some variables or \
                 resources, or ask an admin to raise the quota."
            ),
            _ => return Ok(()),
        };
        Err(Error::new(ErrorKind::TooLarge, message))
    }
}

/// Records that rows were stored or changed in size by `bytes`. An ordinary transaction fails if it exceeds the quota.
pub(crate) async fn add(tx: &mut Tx, kind: Kind, StoredBytes { user_id, bytes }: StoredBytes) -> Result {
    let upsert = sql("INSERT INTO storage_use (user_id, kind, bytes) VALUES ($1, $2, $3)
         ON CONFLICT (user_id, kind) DO UPDATE SET bytes = storage_use.bytes + excluded.bytes");
    upsert.bind(user_id).bind(kind.as_str()).bind(bytes).run(tx).await?;
    if bytes <= 0 || tx.is_essential() {
        return Ok(());
    }
    Usage::load(tx, user_id).await?.require_within_quota(kind)
}

pub(crate) async fn add_all(tx: &mut Tx, kind: Kind, rows: Vec<StoredBytes>) -> Result {
    let mut by_user = BTreeMap::<i64, i64>::new();
    for StoredBytes { user_id, bytes } in rows {
        *by_user.entry(user_id).or_default() += bytes;
    }
    for (user_id, bytes) in by_user {
        add(tx, kind, StoredBytes { user_id, bytes }).await?;
    }
    Ok(())
}

pub(crate) async fn remove(tx: &mut Tx, kind: Kind, deleted: Vec<StoredBytes>) -> Result {
    add_all(tx, kind, deleted.into_iter().map(|row| StoredBytes { bytes: -row.bytes, ..row }).collect()).await
}

/// Records that `new` has replaced `old`. A user who is over their quota can still make their own row smaller.
pub(crate) async fn replace(tx: &mut Tx, kind: Kind, old: Option<StoredBytes>, mut new: StoredBytes) -> Result {
    match old {
        Some(old) if old.user_id == new.user_id => new.bytes -= old.bytes,
        Some(old) => remove(tx, kind, vec![old]).await?,
        None => {}
    }
    add(tx, kind, new).await
}
