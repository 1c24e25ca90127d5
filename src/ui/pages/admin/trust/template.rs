//! The trust form's template for each CI provider, and the conversion of its fields to claims.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::error::{Error, Result, quoted};

pub(super) struct Template {
    pub(super) title: &'static str,
    pub(super) issuer: &'static str,
    pub(super) issuer_hint: &'static str,
    pub(super) project: Option<ProjectField>,
    /// An example job that uses the trust. `{url}` is replaced with this server's URL.
    pub(super) example: &'static str,
}

/// The field that identifies a project. It takes the numeric id, because anyone can claim a name that was given up.
pub(super) struct ProjectField {
    pub(super) label: &'static str,
    pub(super) hint: &'static str,
    claim: &'static str,
    /// The claim that holds the full ref, so that a tag with the same name cannot pass for the branch.
    branch_claim: &'static str,
    pub(super) branch_hint: &'static str,
    /// A claim that must be `true`, unless the admin gives it another value.
    required_flag: Option<&'static str>,
}

const GITHUB: Template = Template {
    title: "Trust GitHub Actions",
    issuer: "https://token.actions.githubusercontent.com",
    issuer_hint: "Change this only if you use GitHub Enterprise.",
    project: Some(ProjectField {
        label: "Repository ID",
        hint: "To find it, run: gh api repos/OWNER/REPO --jq .id",
        claim: "repository_id",
        branch_claim: "ref",
        branch_hint: "Leave empty to trust every branch, tag and pull request.",
        required_flag: None,
    }),
    example: "permissions:\n  id-token: write\nsteps:\n  - run: |\n      TOKEN=$(scopekey user exchange --base-url {url})\n      echo \"::add-mask::$TOKEN\"",
};

const GITLAB: Template = Template {
    title: "Trust GitLab CI",
    issuer: "https://gitlab.com",
    issuer_hint: "If you run your own GitLab, enter its URL.",
    project: Some(ProjectField {
        label: "Project ID",
        hint: "GitLab shows it under Settings, General.",
        claim: "project_id",
        branch_claim: "ref_path",
        branch_hint: "It must be protected. Leave empty to trust every protected branch and tag.",
        // Without this, a merge request from a fork's `main` could pass for the project's own.
        required_flag: Some("ref_protected"),
    }),
    example: "id_tokens:\n  SCOPEKEY_ID_TOKEN:\n    aud: {url}\nscript:\n  - TOKEN=$(scopekey user exchange --base-url {url})",
};

const OTHER: Template = Template {
    title: "Trust another issuer",
    issuer: "",
    issuer_hint: "This must exactly match the iss claim of the job's OIDC token.",
    project: None,
    example: "TOKEN=$(SCOPEKEY_ID_TOKEN=$JWT scopekey user exchange --base-url {url})",
};

impl Template {
    pub(super) fn find_by_name(name: &str) -> Result<&'static Self> {
        match name {
            "github" => Ok(&GITHUB),
            "gitlab" => Ok(&GITLAB),
            "other" => Ok(&OTHER),
            _ => Err(Error::not_found("There is no such template")),
        }
    }

    /// Builds the required claims from the form's fields. `lines` holds further claims, one `name=value` per line.
    pub(super) fn claims(&self, project: &str, branch: &str, lines: &str) -> Result<BTreeMap<String, Value>> {
        let mut claims = BTreeMap::new();
        if let Some(ProjectField { label, claim, branch_claim, .. }) = &self.project {
            let message = format!("{label} must be a number. Names are not accepted, because they can be reused.");
            let id: u64 = project.trim().parse().map_err(|_| Error::invalid(message).with_field("project"))?;
            claims.insert((*claim).to_owned(), id.to_string().into());
            match branch.trim() {
                "" => {}
                branch if branch.contains('*') => {
                    return Err(Error::invalid("Enter one branch. Wildcards are not supported.").with_field("branch"));
                }
                name if name.starts_with("refs/") => drop(claims.insert((*branch_claim).to_owned(), name.into())),
                branch => drop(claims.insert((*branch_claim).to_owned(), format!("refs/heads/{branch}").into())),
            }
        }
        for line in lines.lines().map(str::trim).filter(|line| !line.is_empty()) {
            let invalid =
                |problem: &str| Error::invalid(format!("The line {} {problem}", quoted(line))).with_field("claims");
            let (name, value) = line.split_once('=').ok_or_else(|| invalid("must have the form name=value."))?;
            if claims.insert(name.trim().to_owned(), value.trim().into()).is_some() {
                return Err(invalid("repeats a claim."));
            }
        }
        if let Some(flag) = self.project.as_ref().and_then(|project| project.required_flag) {
            claims.entry(flag.to_owned()).or_insert(true.into());
        }
        Ok(claims)
    }
}
