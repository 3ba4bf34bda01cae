//! Guards as propositional formulas, to decide whether a guard can ever be true.
//!
//! An enum's value is a variable with one choice for each variant, and any other condition is a boolean variable.
//! Variables are independent, except those that compare the same expression (their subject) with numbers. So the
//! answer "never true" is reliable, while "can be true" may be wrong.

mod intervals;

use std::collections::HashMap;

use intervals::{Comparison, can_agree};

use crate::canonical;
use crate::model::{Arm, Expr, ExprKind, Literal, Model, Type};
use crate::syntax::Operator;

/// After this many steps, a search gives up and assumes that the formula can hold.
const MAX_STEPS: usize = 5000;

#[derive(Clone)]
pub(crate) enum Formula {
    Constant(bool),
    /// The variable with the first index takes the choice with the second.
    Is(usize, usize),
    Not(Box<Formula>),
    All(Vec<Formula>),
}

impl Formula {
    pub(crate) fn negated(self) -> Self {
        Self::Not(Box::new(self))
    }

    /// The formula's value, or else a variable that must be chosen before the value is known.
    fn evaluate(&self, choices: &[Option<usize>], fuel: &mut usize) -> Result<bool, usize> {
        *fuel = fuel.saturating_sub(1);
        match self {
            Self::Constant(value) => Ok(*value),
            Self::Is(variable, choice) => choices[*variable].map(|chosen| chosen == *choice).ok_or(*variable),
            Self::Not(inner) => inner.evaluate(choices, fuel).map(|value| !value),
            Self::All(parts) => {
                let mut outcome = Ok(true);
                for part in parts {
                    match part.evaluate(choices, fuel) {
                        Ok(false) => return Ok(false),
                        value => outcome = outcome.and(value),
                    }
                }
                outcome
            }
        }
    }
}

pub(crate) struct Logic<'a> {
    model: &'a Model,
    variables: HashMap<String, usize>,
    /// How many choices each variable has.
    domains: Vec<usize>,
    /// For each subject, the variables that compare it with a number.
    comparisons: Vec<Vec<(usize, Comparison)>>,
    /// Indices into `comparisons`, by subject and by variable.
    subjects: HashMap<String, usize>,
    subject_of: HashMap<usize, usize>,
}

impl<'a> Logic<'a> {
    pub(crate) fn new(model: &'a Model) -> Self {
        let (variables, subjects, subject_of) = (HashMap::new(), HashMap::new(), HashMap::new());
        Self { model, variables, domains: Vec::new(), comparisons: Vec::new(), subjects, subject_of }
    }

    pub(crate) fn guard(&mut self, arm: &Arm) -> Formula {
        arm.guard.as_ref().map_or(Formula::Constant(true), |guard| self.formula(guard))
    }

    /// The condition under which each arm runs: its guard passes, and no earlier exclusive guard does.
    pub(crate) fn selections(&mut self, arms: &[Arm]) -> Vec<Formula> {
        let mut passed_over = Vec::new();
        (arms.iter().take(crate::limits::ARMS))
            .map(|arm| {
                let guard = self.guard(arm);
                let selected = Formula::All([guard.clone()].into_iter().chain(passed_over.iter().cloned()).collect());
                passed_over.extend(arm.exclusive.then(|| guard.negated()));
                selected
            })
            .collect()
    }

    pub(crate) fn formula(&mut self, value: &Expr) -> Formula {
        let ExprKind::Binary(left, operator, right) = &value.kind else {
            return match &value.kind {
                ExprKind::Literal(Literal::Bool(constant)) => Formula::Constant(*constant),
                ExprKind::Not(inner) => self.formula(inner).negated(),
                _ => self.opaque(value),
            };
        };
        match operator {
            Operator::And => Formula::All(vec![self.formula(left), self.formula(right)]),
            Operator::Or => Formula::All(vec![self.formula(left).negated(), self.formula(right).negated()]).negated(),
            Operator::Equal => self.equal(left, right),
            Operator::NotEqual => self.equal(left, right).negated(),
            Operator::Less => self.relation(left, "<", right),
            Operator::Greater => self.relation(right, "<", left),
            // A NaN makes both `a < b` and `a >= b` false.
            Operator::LessOrEqual | Operator::GreaterOrEqual if left.ty == Type::Float => {
                self.relation(left, operator.symbol(), right)
            }
            Operator::GreaterOrEqual => self.relation(left, "<", right).negated(),
            Operator::LessOrEqual => self.relation(right, "<", left).negated(),
            _ => self.opaque(value),
        }
    }

    /// Treats `value` as an independent boolean variable, which is safe for any expression.
    fn opaque(&mut self, value: &Expr) -> Formula {
        self.is(canonical::expr(self.model, value), 2, 1)
    }

    fn equal(&mut self, left: &Expr, right: &Expr) -> Formula {
        for (subject, other) in [(left, right), (right, left)] {
            if let (ExprKind::Variant(name), Type::Enum(id)) = (&other.kind, &other.ty) {
                let declared = &self.model[*id];
                let choice = declared.names().position(|known| known == name).unwrap_or_default();
                return self.is(canonical::expr(self.model, subject), declared.variants.len(), choice);
            }
        }
        self.relation(left, "==", right)
    }

    fn relation(&mut self, left: &Expr, symbol: &str, right: &Expr) -> Formula {
        let compared = Comparison::of(left, symbol, right);
        if let Some(value) = compared.as_ref().and_then(|(subject, comparison)| comparison.decide(subject)) {
            return Formula::Constant(value);
        }
        let variable = self.domains.len();
        let text = format!("{} {symbol} {}", canonical::expr(self.model, left), canonical::expr(self.model, right));
        let formula = self.is(text, 2, 1);
        if let Some((subject, comparison)) = compared.filter(|_| variable < self.domains.len()) {
            let subject = *self.subjects.entry(canonical::expr(self.model, subject)).or_insert_with(|| {
                self.comparisons.push(Vec::new());
                self.comparisons.len() - 1
            });
            self.comparisons[subject].push((variable, comparison));
            self.subject_of.insert(variable, subject);
        }
        formula
    }

    /// Whether some number satisfies all the comparisons chosen so far for the subject of `variable`.
    fn is_possible(&self, variable: usize, choices: &[Option<usize>]) -> bool {
        self.subject_of.get(&variable).is_none_or(|&subject| {
            let chosen = self.comparisons[subject].iter().filter_map(|(other, it)| Some((it, choices[*other]? == 1)));
            can_agree(&Vec::from_iter(chosen))
        })
    }

    fn is(&mut self, subject: String, domain: usize, choice: usize) -> Formula {
        let variable = *self.variables.entry(subject).or_insert_with(|| {
            self.domains.push(domain);
            self.domains.len() - 1
        });
        Formula::Is(variable, choice)
    }

    pub(crate) fn can_hold(&self, formula: &Formula) -> bool {
        self.search(formula, &mut vec![None; self.domains.len()], &mut { MAX_STEPS })
    }

    /// Whether `formula` can hold while the actor is in the state with this index.
    pub(crate) fn can_hold_in(&self, formula: &Formula, state: usize) -> bool {
        let subject = Expr::new(ExprKind::StateField("state".to_owned()), Type::Error, crate::Location::Nowhere);
        let mut choices = vec![None; self.domains.len()];
        if let Some(&variable) = self.variables.get(&canonical::expr(self.model, &subject)) {
            choices[variable] = Some(state);
        }
        self.search(formula, &mut choices, &mut { MAX_STEPS })
    }

    fn search(&self, formula: &Formula, choices: &mut [Option<usize>], fuel: &mut usize) -> bool {
        let variable = match formula.evaluate(choices, fuel) {
            Ok(value) => return value,
            Err(_) if *fuel == 0 => return true,
            Err(variable) => variable,
        };
        let holds = (0..self.domains[variable]).any(|choice| {
            choices[variable] = Some(choice);
            self.is_possible(variable, choices) && self.search(formula, choices, fuel)
        });
        choices[variable] = None;
        holds
    }
}
