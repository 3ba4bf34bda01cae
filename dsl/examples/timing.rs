//! Times the compiler on a model of 100 actors, from text to tokens.
//!
//! `cargo run --release -p ensue-dsl --example timing`

use std::time::Instant;

use ensue_dsl::{Memory, compile};

const ACTORS: usize = 100;
const RUNS: usize = 11;

const ACTOR: &str = "
/// Stock that is reserved and then shipped.
actor NAME {
  identifiedBy code
  searchableBy state, total, lines.sku
  states open, paid, shipped

  code: string
  lines: [Line]
  total: decimal
  paid_at: timestamp?

  invariant priced: self.total == self.lines.sum(line => line.price * line.count)

  predicate holds(sku: string) = self.lines.any(line => line.sku == sku)

  command add(sku: string, count: int = 1, price: decimal) {
    when !open => reject closed
    when count <= 0 || holds(sku) => reject bad_line(sku)
    otherwise => emit added(line: Line(sku, count, price))
  }

  command pay(amount: decimal) {
    when open && amount == self.total => emit paid(at: now())
    otherwise => reject wrong_amount(total: self.total)
  }

  command ship {
    when paid => emit shipped
  }

  event added(line: Line) {
    self.lines.push(line)
    self.total += line.price * line.count
  }

  event paid(at: timestamp) {
    self.state = paid
    self.paid_at = at
  }

  event shipped => self.state = shipped
}
";

fn main() {
    let actors: String = (0..ACTORS).map(|number| ACTOR.replace("NAME", &format!("order{number}"))).collect();
    let text = format!("namespace shop\nrecord Line {{ sku: string, count: int, price: decimal }}\n{actors}");
    let files = Memory::default().with("shop.actor", text.as_str());

    let mut times = [(); RUNS].map(|()| {
        let start = Instant::now();
        let compiled = compile(&["shop.actor"], &files);
        let checked = start.elapsed();
        assert!(compiled.to_tokens(quote::quote!(::ensue)).is_some(), "{:?}", compiled.diagnostics);
        (start.elapsed(), checked)
    });
    times.sort_unstable();
    let (total, checked) = times[RUNS / 2];
    let lines = text.lines().count();
    println!("{ACTORS} actors in {lines} lines: checked in {checked:.0?}, tokens in {total:.0?} (median of {RUNS})");
}
