//! Describes a [`PolicyMatch`] in words, for `policy explain` and the token tester.

use super::conditions::Holds;
use super::route::Origin;
use super::ruling::{Applied, Ruling, Subject, Variant};
use super::source::Source;

/// The description of a rule that applied to a request.
pub(crate) struct Explained {
    /// The rule's URL and methods.
    pub(crate) rule: String,
    pub(crate) origin: Origin,
    /// The rule's line number in the file that `origin` refers to.
    pub(crate) line: usize,
    pub(crate) why: String,
}

impl Ruling<'_> {
    pub(crate) fn explained(&self) -> Vec<Explained> {
        self.applied.iter().map(Applied::explained).collect()
    }

    /// Returns remarks that concern the request as a whole rather than one rule.
    pub(crate) fn notes(&self) -> Vec<String> {
        let widened = self.widened_because.map(|reason| format!("The whole domain is needed, because {reason}"));
        let reads_body = self.applied.iter().map(|applied| applied.found.route).any(|route| {
            let in_scopes = route.templates().iter().flat_map(|template| template.sources());
            in_scopes.chain(route.conditions.sources()).any(Source::is_body)
        });
        let others = [
            (reads_body, "Forward-auth never sees a body"),
            (
                self.depends_on_resource,
                "The gateway allows an exact path only if the server says that it is not a folder",
            ),
        ];
        widened
            .into_iter()
            .chain(others.iter().filter(|(applies, _)| *applies).map(|(_, note)| (*note).to_owned()))
            .collect()
    }
}

impl Applied<'_> {
    fn explained(&self) -> Explained {
        let Self { found: matched, reading: target, widened_by } = self;
        let route = matched.route;
        let subject = match target.subject {
            Subject::Request { .. } => "the request",
            Subject::Destination { .. } => "a PUT of the Destination",
            Subject::Condition => "a GET of a URL in the If header",
            Subject::NameInBody => "the request with another name from its body",
            Subject::WebSocket => "a write to the WebSocket's URL",
        };
        let mut why = match matched.holds {
            Holds::Yes if route.conditions.is_empty() => format!("it is the most specific rule for {subject}"),
            Holds::Yes => format!("it matches {subject}, and {}", route.conditions),
            Holds::Unseen => format!("it might match {subject}: it cannot be seen whether {}", route.conditions),
            _ => format!("it might match {subject}: servers would differ on whether {}", route.conditions),
        };
        if matched.drops_slash {
            why += ", with the closing slash left out";
        }
        why += match target.variant {
            Variant::AsWritten => "",
            Variant::SlashesDecoded => ", with the encoded slash read as a slash",
            Variant::Cut => ", with the path cut at a ?, # or ;",
        };
        if let Some((source, cause)) = widened_by {
            why += &format!("; {source} {cause}, so the whole domain is needed");
        }
        let methods = if route.methods.is_empty() { "any method".to_owned() } else { route.methods.join(", ") };
        Explained { rule: format!("{} ({methods})", route.url), origin: route.origin, line: route.line, why }
    }
}
