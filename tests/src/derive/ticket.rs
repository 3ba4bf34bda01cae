/// A support ticket, which exercises states and arms that are not exclusive.
#[derive(ensue::Actor, Clone, Debug, Default)]
#[actor(namespace = "conformance", event_threshold = 4)]
pub struct Ticket {
    #[actor(id)]
    pub code: String,
    pub state: State,
    pub title: String,
    pub owner: String,
    pub priority: i64,
    pub flags: i64,
    pub words: i64,
    pub late: i64,
    pub handoffs: i64,
    pub reopens: i64,
}

#[derive(ensue::Value, Clone, Copy, Debug, Default, PartialEq)]
pub enum State {
    #[default]
    New,
    Open,
    Active,
    Resolved,
    Closed,
}

#[derive(ensue::Rejection, Clone, Debug, PartialEq)]
pub enum Rejection {
    Closed,
    NotActive,
}

#[ensue::handlers]
impl Ticket {
    #[command(when = "new")]
    fn file(title: String) -> Filed {
        Filed { title }
    }

    #[command(name = assign, when = false)]
    fn purge_instead() -> Purged {
        Purged
    }

    #[command(when = "open" || "active")]
    fn assign(owner: String) -> Assigned {
        Assigned { owner }
    }

    #[command(name = escalate, when = level >= 4, exclusive = false)]
    fn flag(level: i64) -> Flagged {
        Flagged { level }
    }

    #[command(when = "active")]
    fn escalate(level: i64) -> Escalated {
        Escalated { level }
    }

    #[command]
    fn comment(&self, words: i64) -> Result<Commented, Rejection> {
        if self.state == State::Closed { Err(Rejection::Closed) } else { Ok(Commented { words }) }
    }

    #[command]
    fn resolve(&self) -> Result<Resolved, Rejection> {
        if self.state == State::Active { Ok(Resolved) } else { Err(Rejection::NotActive) }
    }

    #[command(when = "resolved")]
    fn reopen() -> Reopened {
        Reopened
    }

    #[command(when = "resolved")]
    fn close() -> Closed {
        Closed
    }

    #[command(when = false)]
    fn purge() -> Purged {
        Purged
    }

    #[event]
    fn filed(&mut self, title: String) {
        self.state = State::Open;
        self.title = title;
    }

    #[event(when = "open")]
    fn assigned(&mut self, owner: String) {
        self.state = State::Active;
        self.owner = owner;
    }

    #[event(name = assigned, when = "active")]
    fn handed_off(&mut self, owner: String) {
        self.owner = owner;
        self.handoffs += 1;
    }

    #[event]
    fn flagged(&mut self, level: i64) {
        self.flags += 1;
    }

    #[event]
    fn escalated(&mut self, level: i64) {
        self.priority += level;
    }

    #[event(when = true, exclusive = false)]
    fn commented(&mut self, words: i64) {
        self.words += words;
    }

    #[event(name = commented, when = "resolved", exclusive = false)]
    fn commented_late(&mut self) {
        self.late += 1;
    }

    #[event(name = resolved, when = false)]
    fn demoted(&mut self) {
        self.priority = -1;
    }

    #[event]
    fn resolved(&mut self) {
        self.state = State::Resolved;
    }

    #[event(when = "resolved", exclusive = false)]
    fn reopened(&mut self) {
        self.state = State::Open;
        self.owner.clear();
    }

    // This runs too: every guard is evaluated before the first arm changes `state`.
    #[event(name = reopened, when = "resolved", exclusive = false)]
    fn count_reopening(&mut self) {
        self.reopens += 1;
    }

    #[event]
    fn closed(&mut self) {
        self.state = State::Closed;
    }

    #[event]
    fn purged(&mut self) {
        self.title.clear();
    }
}
