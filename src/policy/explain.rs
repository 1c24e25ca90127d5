//! Describes a [`PolicyMatch`] in words, for `policy explain` and the token tester.

use super::conditions::ConditionMatch;
use super::policy_match::{AppliedRule, PathVariant, PolicyMatch, Subject};
use super::route::RuleOrigin;
use super::source::Source;

pub(crate) struct RuleExplanation {
    /// The rule's URL and methods.
    pub(crate) rule: String,
    pub(crate) origin: RuleOrigin,
    /// The rule's line number in the file that `origin` refers to.
    pub(crate) line: usize,
    pub(crate) reason: String,
}

impl PolicyMatch<'_> {
    pub(crate) fn explain(&self) -> Vec<RuleExplanation> {
        self.applied.iter().map(AppliedRule::explain).collect()
    }

    /// Returns remarks that concern the request as a whole rather than one rule.
    pub(crate) fn notes(&self) -> Vec<String> {
        // A rule's own explanation already gives the reason if one of its values could not be used.
        let is_explained = self.applied.iter().any(|applied| applied.widened_by.is_some());
        let widened = self.widening.as_ref().filter(|_| !is_explained).map(ToString::to_string);
        let reads_body = self.applied.iter().map(|applied| applied.matched.route).any(|route| {
            let in_scopes = route.templates().iter().flat_map(|template| template.sources());
            in_scopes.chain(route.conditions.sources()).any(Source::is_body)
        });
        let mut notes = Vec::from_iter(widened);
        if reads_body {
            notes.push("Forward-auth never sees a body".to_owned());
        }
        if self.depends_on_resource {
            notes.push("The gateway allows an exact path only if the server says that it is not a folder".to_owned());
        }
        notes
    }
}

impl AppliedRule<'_> {
    fn explain(&self) -> RuleExplanation {
        let Self { matched, target, widened_by } = self;
        let route = matched.route;
        let subject = match target.subject {
            Subject::Request { .. } => "the request",
            Subject::Destination { .. } => "a PUT of the Destination",
            Subject::IfHeader => "a GET of a URL in the If header",
            Subject::NameInBody => "the request with another name from its body",
            Subject::WebSocket => "a write to the WebSocket's URL",
        };
        let conditions = &route.conditions;
        let mut reason = match matched.condition_match {
            ConditionMatch::Yes if conditions.is_empty() => format!("it is the most specific rule for {subject}"),
            ConditionMatch::Yes => format!("it matches {subject}, and {conditions}"),
            ConditionMatch::Unseen => {
                format!("it might match {subject}, because Scopekey cannot see whether {conditions}")
            }
            _ => format!("it might match {subject}, because servers disagree on whether {conditions}"),
        };
        if matched.drops_slash {
            reason += ", without the trailing slash";
        }
        reason += match target.variant {
            PathVariant::AsWritten => "",
            PathVariant::SlashesDecoded => ", with the encoded slash read as a slash",
            PathVariant::DecodedAgain => ", with the path decoded again",
            PathVariant::Truncated => ", with the path cut at a ?, # or ;",
        };
        if let Some((source, cause)) = widened_by {
            reason += &format!("; {source} {cause}, so the whole domain is needed");
        }
        let methods = if route.methods.is_empty() { "any method".to_owned() } else { route.methods.join(", ") };
        RuleExplanation { rule: format!("{} ({methods})", route.url), origin: route.origin, line: route.line, reason }
    }
}
