//! Resolves dotted paths, and finds the fields that name another actor by convention.

use heck::{ToLowerCamelCase, ToSnakeCase};

use crate::Report;
use crate::model::{ActorId, Field, MessageId, Model, Name, Path, PathStep, Target, Type};

/// Follows field names from an actor's state, through any optionals, lists and sets on the way.
pub(crate) fn resolve(model: &Model, actor: ActorId, segments: &[Name], report: &mut Report) -> Option<Path> {
    let texts: Vec<_> = segments.iter().map(|segment| segment.text.as_str()).collect();
    let refuse = |(index, owner): (usize, Option<&Type>)| {
        let name = &segments[index];
        let shown = owner.map_or_else(|| model[actor].name.text.clone(), |ty| model.show(ty));
        let fields = owner.map_or(model[actor].fields.as_slice(), |ty| model.fields_of(ty));
        if !owner.is_some_and(Type::is_error) {
            report.unknown_field(name.location, shown, &name.text).suggest(&name.text, Field::names(fields));
        }
    };
    follow(model, &model[actor].fields, &texts).map_err(refuse).ok()
}

/// Fails with the index of the segment that is no field, and the type that lacks it.
fn follow<'a>(model: &'a Model, mut fields: &'a [Field], segments: &[&str]) -> Result<Path, (usize, Option<&'a Type>)> {
    let (mut steps, mut reached, mut start) = (Vec::new(), None, crate::Location::Nowhere);
    for (index, segment) in segments.iter().enumerate() {
        let field = Field::find(fields, segment).ok_or((index, reached))?;
        if index == 0 {
            start = field.name.location;
        }
        steps.push(PathStep::Field(field.ident.clone()));
        let mut ty = &field.ty;
        while let Type::Optional(inner) | Type::List(inner) | Type::Set(inner) = ty {
            steps.push(if ty.is_optional() { PathStep::Present } else { PathStep::Each });
            ty = inner;
        }
        (reached, fields) = (Some(ty), model.fields_of(ty));
    }
    Ok(Path { name: Name::new(segments.join("."), start), steps, ty: reached.cloned().unwrap_or(Type::Error) })
}

pub(crate) fn plurals(name: &str) -> [String; 3] {
    [format!("{name}s"), format!("{name}es"), format!("{}ies", name.strip_suffix('y').unwrap_or(name))]
}

/// For an actor `vehicle`: `vehicle.id`, `vehicles.id`, `vehicle_id` and `vehicle_ids`, in snake or camel case.
fn conventional<'a>(model: &'a Model, fields: &'a [Field], actor: &str) -> impl Iterator<Item = Path> + use<'a> {
    let records = [actor.to_owned()].into_iter().chain(plurals(actor)).map(|name| (name, Some("id")));
    let ids = [format!("{actor}_id"), format!("{actor}_ids")].map(|name| (name, None));
    records
        .chain(ids)
        .flat_map(|(name, inner)| [(name.to_snake_case(), inner), (name.to_lower_camel_case(), inner)])
        .filter_map(move |(name, inner)| {
            follow(model, fields, &[name.as_str()].into_iter().chain(inner).collect::<Vec<_>>()).ok()
        })
}

/// The path in `fields` that names actors of the type called `source` by convention.
pub(crate) fn conventional_link(model: &Model, fields: &[Field], source: &str) -> Option<Path> {
    conventional(model, fields, source).next()
}

/// The field that holds the target's id, for an `emit` without `to`: the event's, or else the emitter's.
pub(crate) fn conventional_target(model: &Model, emitter: ActorId, event: MessageId) -> Option<Target> {
    let receiver = &model[event.actor];
    let single = |fields| {
        conventional(model, fields, &receiver.name.text).find(|path| {
            path.steps.iter().all(|step| matches!(step, PathStep::Field(_))) && identifies(model, event.actor, &path.ty)
        })
    };
    single(&model[event].fields).map(Target::InEvent).or_else(|| single(&model[emitter].fields).map(Target::InState))
}

/// Whether a value of type `ty` can be the id of an `actor`.
pub(crate) fn identifies(model: &Model, actor: ActorId, ty: &Type) -> bool {
    let opaque = |ty: &Type| matches!(ty, Type::Rust(_)) || ty.is_error();
    ty.can_identify()
        && model[actor]
            .id_field()
            .is_none_or(|id| id.ty == *ty || opaque(ty) || opaque(&id.ty) || !id.ty.can_identify())
}
