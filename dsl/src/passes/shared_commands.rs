//! Marks a command as shared when another actor takes it too, and lists that actor on the one that declares it.

use crate::model::{MessageKind, Model};

pub(super) fn run(model: &mut Model) {
    for recipient in model.actor_ids() {
        let taken: Vec<_> = model[recipient].handlers_of(MessageKind::Command).map(|handler| handler.message).collect();
        for command in taken.into_iter().filter(|command| command.actor != recipient) {
            let owner = &mut model[command.actor];
            owner.commands[command.index].shared = true;
            if !owner.recipients.contains(&recipient) {
                owner.recipients.push(recipient);
            }
        }
    }
}
