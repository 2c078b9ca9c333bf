//! Finding the schema and the objects that each step of a plan names.

use super::{Plan, Step};
use crate::ground::{Instance, SchemaRef};
use crate::pddl::closest;
use crate::pddl::model::{Constant, Model, ObjectId};
use rustc_hash::FxHashMap;

/// The instance of each step, or the first step that is no action of the model and why.
pub fn instances(model: &Model, plan: &Plan) -> Result<Vec<Instance>, (usize, String)> {
    let objects = model.objects.iter().zip(0..).map(|(name, id)| (name.as_str(), ObjectId(id))).collect();
    plan.steps.iter().enumerate().map(|(at, step)| instance(model, &objects, step).map_err(|why| (at, why))).collect()
}

fn unknown<'a>(kind: &str, name: &str, known: impl Iterator<Item = &'a str>) -> String {
    let hint = closest(name, known).map_or(String::new(), |meant| format!("; did you mean `{meant}`?"));
    format!("the task has no {kind} `{name}`{hint}")
}

fn instance(model: &Model, objects: &FxHashMap<&str, ObjectId>, step: &Step) -> Result<Instance, String> {
    let instant = model
        .actions
        .iter()
        .enumerate()
        .map(|(at, one)| (&one.name, SchemaRef::Action(at), &one.parameters, &one.controls));
    let durative = model.durative_actions.iter().enumerate();
    let schemas =
        instant.chain(durative.map(|(at, one)| (&one.name, SchemaRef::Durative(at), &one.parameters, &one.controls)));
    let Some((_, schema, parameters, controls)) = schemas.clone().find(|schema| *schema.0 == step.action) else {
        return Err(unknown("action", &step.action, schemas.map(|schema| schema.0.as_str())));
    };
    let wanted = parameters.len() + controls.len();
    if wanted != step.arguments.len() {
        return Err(format!("`{}` takes {} arguments, not {}", step.action, wanted, step.arguments.len()));
    }
    let mut arguments = Vec::new();
    for (name, id) in step.arguments.iter().zip(parameters) {
        let constant = objects.get(name.as_str()).map(|&id| Constant::Object(id));
        let constant = constant.or(name.parse().ok().map(Constant::Integer));
        let constant = constant.ok_or_else(|| unknown("object", name, objects.keys().copied()))?;
        if !model.types[id.index()].members.contains(constant) {
            return Err(format!("`{name}` is not of type `{}`", model.types[id.index()].name));
        }
        arguments.push(constant);
    }
    let duration = match schema {
        SchemaRef::Durative(_) => Some(step.duration.ok_or("a durative action needs a `[DURATION]`")?),
        _ => None,
    };
    let value = |(text, name): (&String, &String)| {
        let value = text.parse::<f64>().ok().filter(|value| value.is_finite());
        value.ok_or_else(|| format!("the control `{name}` needs a number, not `{text}`"))
    };
    let controls = step.arguments[parameters.len()..].iter().zip(controls).map(value).collect::<Result<_, _>>()?;
    Ok(Instance { schema, arguments, duration, controls })
}
