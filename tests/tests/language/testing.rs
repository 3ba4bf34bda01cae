//! What `ensue::testing` says when an expectation is not met.

use std::panic::{AssertUnwindSafe, catch_unwind};

use ensue::testing::{Decided, Scenario, to};
use ensue_tests::dsl::conformance::account::{
    Account, Charged, Close, Deposit, Deposited, Opened, Rejection, Withdraw, Withdrawn,
};

fn failure<T>(test: impl FnOnce() -> T) -> String {
    *catch_unwind(AssertUnwindSafe(test)).err().unwrap().downcast().unwrap()
}

fn withdrawal() -> Decided<Account> {
    Scenario::new()
        .given(Opened { holder: "Ada".into() })
        .given(Deposited { amount: 500 })
        .when(Withdraw { amount: 100 })
}

#[test]
fn differing_events_are_shown_as_a_diff() {
    let message = failure(|| withdrawal().then_emitted((Withdrawn { amount: 100 }, Charged { fee: 3 })));
    let expected = "\
the outcome differs
(- expected, + actual)
  emitted Withdrawn {
      amount: 100,
  }
  emitted Charged {
-     fee: 3,
+     fee: 2,
  }
";
    assert_eq!(message, expected);
}

#[test]
fn a_differing_state_is_shown_as_a_diff() {
    let scenario = withdrawal().then_accepted();
    let expected = Account { balance: 400, ..scenario.state().clone() };
    let message = failure(|| scenario.then_state(&expected));
    assert!(message.contains("-   \"balance\": 400,\n+   \"balance\": 398,\n"), "{message}");
}

#[test]
fn each_expectation_fails_on_another_outcome() {
    let rejected = || Scenario::<Account>::new().when(Deposit { amount: 0 });
    let unhandled = || Scenario::<Account>::new().when(Deposit { amount: 1 });
    let events = (to("other", Withdrawn { amount: 100 }), Charged { fee: 2 });
    for (message, part) in [
        (failure(|| withdrawal().then_emitted(Withdrawn { amount: 100 })), "+ emitted Charged"),
        (failure(|| withdrawal().then_emitted(events)), "- } to \"other\""),
        (failure(|| withdrawal().then_failed("overflow")), "- failed with a message that contains `overflow`"),
        (
            failure(|| rejected().then_rejected(Rejection::AlreadyOpen)),
            "- rejected AlreadyOpen\n+ rejected NotPositive",
        ),
        (failure(|| rejected().then_rejected_as("already_open")), "- rejected as `already_open`"),
        (failure(|| rejected().then_accepted()), "- accepted\n"),
        (failure(|| unhandled().then_emitted(())), "- accepted, with no events\n+ unhandled"),
        (failure(|| Scenario::<Account>::new().when(Close).then_unhandled()), "+ accepted, with no events"),
    ] {
        assert!(message.contains(part), "{message}");
    }
    unhandled().then_unhandled();
}

#[test]
fn a_given_event_that_does_not_apply_fails_the_test() {
    let message =
        failure(|| Scenario::<Account>::new().given(Deposited { amount: i64::MAX }).given(Deposited { amount: 1 }));
    assert!(message.starts_with("the given Deposited { amount: 1 } does not apply: overflow in `+` at "), "{message}");
}
