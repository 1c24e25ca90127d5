//! The card that shows a user's storage usage and sets their quota.

use leptos::prelude::*;

use crate::accounts::quota;
use crate::error::Error;
use crate::storage::{DEFAULT_QUOTA_MIB, Kind, Usage};
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{Button, Callable, Callout, Card, Fact, Facts, Form, TextField, Tone};

#[server]
async fn set_quota(quota: String) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let not_a_number = |_| Error::invalid("Enter a whole number of MiB, such as 1024.").with_field("quota");
    let quota_mib = Some(quota.trim()).filter(|text| !text.is_empty()).map(str::parse).transpose();
    quota::set(
        &context.actor()?,
        context.path_param("user"),
        quota_mib.map_err(not_a_number)?,
        &context.precondition(),
    )
    .await?;
    Ok(FormResult::done("Quota saved."))
}

fn format_mib(bytes: i64) -> String {
    format!("{:.1} MiB", bytes as f64 / f64::from(1 << 20))
}

#[component]
pub(super) fn StorageCard(usage: Usage) -> impl IntoView {
    let version = quota::version(&usage);
    let quota = usage.quota_mib;
    let used = format!("{} of {quota} MiB", format_mib(usage.main_quota_bytes()));
    // Warn at 90% of the quota.
    let warning = (usage.main_quota_bytes() >= (quota << 20) / 10 * 9).then(|| {
        view! {
            <Callout tone=Tone::Warning>
                "This user has used at least 90% of their quota. Once it is full, they cannot create or rotate tokens, save variables or run jobs."
            </Callout>
        }
    });
    let parts = [
        ("Tokens", Kind::Tokens),
        ("Audit events", Kind::Audit),
        ("Variables and resources", Kind::Values),
        ("Triggers", Kind::Triggers),
        ("Jobs", Kind::Jobs),
        ("Jobs of public triggers", Kind::PublicJobs),
        ("Jobs of signed triggers", Kind::SignedJobs),
    ];
    // Leave out anything below about 0.1 MiB, the precision that is displayed.
    let large_parts =
        parts.map(|(name, kind)| (name, usage.bytes(kind))).into_iter().filter(|(_, bytes)| *bytes >= 100_000);
    let facts = large_parts.map(|(name, bytes)| view! { <Fact name>{format_mib(bytes)}</Fact> }).collect_view();
    let hint = format!("Leave empty for the default of {DEFAULT_QUOTA_MIB} MiB.");
    view! {
        <Card id="storage" title="Storage">
            {warning}
            <Facts>
                <Fact name="Used">{used}</Fact>
                {facts}
            </Facts>
            <Form name="quota" function=SetQuota::FUNCTION version>
                <TextField name="quota" label="Quota in MiB" value=quota.to_string() hint />
                <div>
                    <Button>"Change quota"</Button>
                </div>
            </Form>
        </Card>
    }
}
