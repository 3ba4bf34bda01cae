//! Scenarios: what was given, what is sent and what should follow.

use super::Lowerer;
use super::scope::{Role, Scope};
use crate::model::{ActorId, Construct, Expr, MessageId, MessageKind, Scenario, Step, Type};
use crate::syntax::{self, Mention, StepKind};

impl Lowerer<'_> {
    pub(super) fn scenario(&mut self, written: &syntax::Scenario) {
        let Some(actor) = self.actor_named(&written.actor) else { return };
        if self.model[actor].external {
            self.report
                .error("invalid_scenario", written.actor.span, format!("`{}` is written in Rust", written.actor.text))
                .help("test it there, with `ensue::testing`");
            return;
        }
        let mut scenario = Scenario { title: (&written.title).into(), actor, id: None, steps: Vec::new() };
        let (mut after_when, mut asserts) = (false, false);
        for (index, step) in written.steps.iter().enumerate() {
            self.scope = Scope::new(Role::Value, actor);
            let is_then = match step.kind {
                StepKind::Emitted(_) | StepKind::Rejected(_) | StepKind::Failed(_) | StepKind::Unhandled => true,
                StepKind::Id(_) | StepKind::At(_) | StepKind::Given(_) | StepKind::When(_) | StepKind::Expect(_) => {
                    false
                }
            };
            if is_then && !after_when {
                self.report.error("invalid_scenario", step.span, "`then` must come straight after a `when`");
            }
            after_when = matches!(step.kind, StepKind::When(_));
            asserts |= is_then || matches!(step.kind, StepKind::Expect(_));
            if let StepKind::Id(id) = &step.kind {
                if index > 0 {
                    self.report.error("invalid_scenario", step.span, "`id` must be a scenario's first line");
                }
                scenario.id = Some(self.id_of(actor, id));
            }
            scenario.steps.extend(self.steps(actor, &step.kind).into_iter().map(|lowered| (step.span.into(), lowered)));
        }
        if !asserts {
            self.report
                .error("invalid_scenario", written.title.span, "this scenario expects nothing")
                .help("add a `then` after its `when`, or an `expect`");
        }
        self.model.scenarios.push(scenario);
    }

    fn steps(&mut self, actor: ActorId, step: &StepKind) -> Vec<Step> {
        let step = match step {
            StepKind::Id(_) => None,
            StepKind::At(time) => Some(Step::At(self.typed(time, &Type::Timestamp))),
            StepKind::Given(events) => return events.iter().filter_map(|event| self.given(actor, event)).collect(),
            StepKind::When(command) => {
                let message = self.handled(actor, MessageKind::Command, command);
                self.construct(message, command).map(Step::When)
            }
            StepKind::Emitted(events) => {
                Some(Step::Emitted(events.iter().filter_map(|event| self.expected_event(actor, event)).collect()))
            }
            StepKind::Rejected(reason) => {
                let message = self.message_named(actor, MessageKind::Rejection, &reason.topic).filter(|message| {
                    if message.actor != actor {
                        self.report.error(
                            "invalid_scenario",
                            reason.topic.span,
                            "an actor rejects only with its own reasons",
                        );
                    }
                    message.actor == actor
                });
                let any_data = message
                    .filter(|_| reason.arguments.is_empty())
                    .map(|message| Construct { message, fields: Vec::new() });
                any_data.or_else(|| self.construct(message, reason)).map(Step::Rejected)
            }
            StepKind::Failed(text) => Some(Step::Failed(text.text.clone())),
            StepKind::Unhandled => Some(Step::Unhandled),
            StepKind::Expect(condition) => {
                self.scope.role = Role::Condition;
                Some(Step::Expect(self.typed(condition, &Type::Bool)))
            }
        };
        step.into_iter().collect()
    }

    fn given(&mut self, actor: ActorId, mention: &Mention) -> Option<Step> {
        let message = self.handled(actor, MessageKind::Event, mention);
        let event = self.construct(message, mention)?;
        if let Some(id) = mention.id.as_ref().filter(|_| event.message.actor == actor) {
            self.report.error("invalid_scenario", id.span, "`from` is for the event of a source");
        }
        let from = mention.id.as_ref().map(|id| self.id_of(event.message.actor, id));
        Some(Step::Given(event, from))
    }

    fn expected_event(&mut self, actor: ActorId, mention: &Mention) -> Option<(Construct, Option<Expr>)> {
        let message = self.message_named(actor, MessageKind::Event, &mention.topic);
        let event = self.construct(message, mention)?;
        if mention.id.is_none() && event.message.actor != actor {
            let message = format!("nothing says which `{}` this event is for", self.model[event.message.actor].name);
            self.report.error("missing_target", mention.span, message).help("add `to` and its id");
        }
        let to = mention.id.as_ref().map(|id| self.id_of(event.message.actor, id));
        Some((event, to))
    }

    /// Resolves a message, and reports it unless the actor has a handler for it that a scenario can run.
    fn handled(&mut self, actor: ActorId, kind: MessageKind, mention: &Mention) -> Option<MessageId> {
        let message = self.message_named(actor, kind, &mention.topic)?;
        let (name, topic, span) = (&self.model[actor].name, self.model.topic(message), mention.topic.span);
        match self.model[actor].handlers.iter().find(|handler| handler.message == message) {
            None => drop(self.report.error("invalid_scenario", span, format!("`{name}` does not handle `{topic}`"))),
            Some(handler) if !handler.dependencies.is_empty() => {
                self.report
                    .error(
                        "invalid_scenario",
                        span,
                        format!("`{topic}` has dependencies, which a scenario cannot supply"),
                    )
                    .help("test it in Rust, with `ensue::testing`");
            }
            Some(_) => {}
        }
        Some(message)
    }
}
