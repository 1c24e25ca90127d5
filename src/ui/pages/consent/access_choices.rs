//! The part of the OAuth consent form where the user chooses what the client may do.

use leptos::prelude::*;

use crate::error::Result;
use crate::grants::oauth::Authorization;
use crate::scope::{Action, MAX_PATHS, Need, PathPattern, Scope, ScopeSet, check_path, describe, display_path, escape};
use crate::ui::context::PageContext;
use crate::ui::kit::{Checkbox, CheckboxList, Choice, FieldError, Hidden, TextField};

const MAX_LISTED_TOOLS: usize = 500;

/// What the client has asked for and the user's permissions allow.
pub(super) struct Grantable {
    /// The domain whose `run` action calls tools.
    domain: String,
    tool_scopes: ScopeSet,
    other_scopes: Vec<Scope>,
}

impl Grantable {
    pub(super) fn new(context: &PageContext, request: &Authorization) -> Result<Self> {
        let domain = request.params.resource.domains.first().cloned().unwrap_or_default();
        let scopes = request.grantable_scopes(context.permit()?).scopes().to_vec();
        let (tools, other_scopes) =
            scopes.into_iter().partition(|scope| scope.domain == domain && scope.action == Action::Run);
        Ok(Self { domain, tool_scopes: ScopeSet::new(tools), other_scopes })
    }

    pub(super) fn is_empty(&self) -> bool {
        self.tool_scopes.is_empty() && self.other_scopes.is_empty()
    }

    fn tool_paths(&self) -> impl Iterator<Item = &PathPattern> {
        self.tool_scopes.scopes().iter().flat_map(|scope| &scope.paths)
    }

    /// Returns whether the scopes cover tools that they do not name.
    fn has_wildcard(&self) -> bool {
        self.tool_scopes.scopes().iter().any(|scope| scope.paths.is_empty())
            || self.tool_paths().any(|path| path.is_folder)
    }

    /// Returns the escaped names of the tools to offer. The server is asked only if the scopes do not name them all.
    pub(super) async fn list_tools(&self, context: &PageContext, request: &Authorization) -> Result<Vec<String>> {
        let mut tools: Vec<String> =
            self.tool_paths().filter(|path| !path.is_folder).map(|path| path.stem.clone()).collect();
        if self.has_wildcard() {
            let params = &request.params;
            let names =
                context.request.app.gateway.tool_names(&params.resource.service, &params.path, context.permit()?).await;
            let allowed =
                names.iter().filter(|name| self.tool_scopes.allows(&Need::new(&self.domain, Action::Run, Some(name))));
            tools.extend(allowed.map(|name| escape(name).into_owned()).filter(|path| check_path(path).is_ok()));
        }
        tools.sort();
        tools.dedup();
        tools.truncate(MAX_LISTED_TOOLS);
        Ok(tools)
    }

    /// Returns the scopes that the user chose in [`AccessChoices`].
    pub(super) fn submitted_scopes(&self, context: &PageContext) -> Vec<String> {
        let fields = context.form_fields();
        let mut scopes: Vec<String> = fields.get_all("scopes[]").map(Into::into).collect();
        let mut tools: Vec<String> = fields.get_all("tools[]").map(Into::into).collect();
        let are_all_ticked = fields.get("tool_count").is_some_and(|count| count == tools.len().to_string());
        let typed = fields.get("typed_tools").unwrap_or_default();
        if fields.get("unlisted_tools").is_some() && are_all_ticked && typed.trim().is_empty() {
            scopes.extend(self.tool_scopes.texts());
            return scopes;
        }
        tools.extend(typed.split(',').map(str::trim).filter(|name| !name.is_empty()).map(|name| escape(name).into()));
        scopes.extend(tools.chunks(MAX_PATHS).map(|names| format!("{}:run:{}", self.domain, names.join(","))));
        scopes
    }
}

#[component]
pub(super) fn AccessChoices(grantable: Grantable, tools: Vec<String>) -> impl IntoView {
    let policy = PageContext::current().request.app.authenticator.policy();
    let choice = |scope: &Scope| {
        let mut text = describe(&ScopeSet::new(vec![scope.clone()]), policy.catalog());
        text.get_mut(..1).into_iter().for_each(str::make_ascii_uppercase);
        Choice::new(scope.to_string(), text)
    };
    let others: Vec<Choice> = grantable.other_scopes.iter().map(choice).collect();
    let count = tools.len();
    let tools: Vec<Choice> = tools.iter().map(|path| Choice::new(path, display_path(path))).collect();
    view! {
        <Hidden name="tool_count" value=count.to_string() />
        {(count > 0)
            .then(|| {
                view! {
                    <CheckboxList
                        name="tools[]"
                        label="Tools that the client can call"
                        choices=tools
                        search_label="Search tools"
                    />
                }
            })}
        {grantable.has_wildcard().then(|| view! { <UnlistedTools has_list={count > 0} /> })}
        {(!others.is_empty()).then(|| view! { <CheckboxList name="scopes[]" label="Other access" choices=others /> })}
        <FieldError name="scopes" />
    }
}

#[component]
fn UnlistedTools(has_list: bool) -> impl IntoView {
    let (label, hint) = match has_list {
        true => ("Also allow tools that are added later", "This applies only if every tool above is selected."),
        false => ("Allow the client to call all tools", "Scopekey could not get the list of tools from the server."),
    };
    let typed_hint = "To allow only some tools, enter their names, separated by commas.";
    view! {
        <Checkbox name="unlisted_tools" label hint checked=true />
        {(!has_list).then(|| view! { <TextField name="typed_tools" label="Only these tools" hint=typed_hint /> })}
    }
}
