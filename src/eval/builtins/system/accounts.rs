//! The system's users and groups.

use super::{int_in_range, map_elements};
use crate::eval::{Arity, Builtin, Class, Cx, Error, Result, Value};
use crate::os::ops::accounts::{self, Group, User};

const ONE: Arity = Arity::exactly(1);

pub static BUILTINS: &[Builtin] = &[
    Builtin::unrepeatable("getpwnam", ONE, "$(getpwnam names)\nThe `Passwd` of each user.", |cx, args| {
        look_up(cx, &args[0], "user", |cx, name| Ok(accounts::user_by_name(&cx.string(name)?)), user)
    }),
    Builtin::unrepeatable("getpwuid", ONE, "$(getpwuid ids)\nThe `Passwd` of each user id.", |cx, args| {
        look_up(
            cx,
            &args[0],
            "user",
            |cx, id| int_in_range(cx, id, "a user id").map(accounts::user_by_id),
            user,
        )
    }),
    Builtin::unrepeatable(
        "getpwents",
        Arity::exactly(0),
        "$(getpwents)\nThe `Passwd` of every user.",
        |cx, _| {
            accounts::all_users()
                .into_iter()
                .map(|entry| user(cx, entry))
                .collect::<Result<_>>()
                .map(Value::Array)
        },
    ),
    Builtin::unrepeatable("getgrnam", ONE, "$(getgrnam names)\nThe `Group` of each name.", |cx, args| {
        look_up(cx, &args[0], "group", |cx, name| Ok(accounts::group_by_name(&cx.string(name)?)), group)
    }),
    Builtin::unrepeatable("getgrgid", ONE, "$(getgrgid ids)\nThe `Group` of each group id.", |cx, args| {
        look_up(
            cx,
            &args[0],
            "group",
            |cx, id| int_in_range(cx, id, "a group id").map(accounts::group_by_id),
            group,
        )
    }),
];

pub static CLASSES: &[Class] = &[
    Class::new(
        "Passwd",
        &[],
        "A user: `pw_name`, `pw_passwd`, `pw_uid`, `pw_gid`, `pw_gecos`, `pw_dir` and `pw_shell`.",
        &[],
    ),
    Class::new(
        "Group",
        &[],
        "A group of users: `gr_name`, `gr_passwd`, `gr_gid` and the array `gr_mem`.",
        &[],
    ),
];

fn look_up<T>(
    cx: &mut Cx<'_>,
    keys: &Value,
    what: &str,
    find: fn(&mut Cx<'_>, &Value) -> Result<Option<T>>,
    describe: fn(&mut Cx<'_>, T) -> Result<Value>,
) -> Result<Value> {
    map_elements(cx, keys, |cx, key| match find(cx, key)? {
        Some(entry) => describe(cx, entry),
        None => Err(Error::new(format!("there is no {what} `{}`", cx.string(key)?))),
    })
}

fn user(cx: &mut Cx<'_>, user: User) -> Result<Value> {
    let object = cx
        .class("Passwd")?
        .with("pw_name", Value::text(user.name))
        .with("pw_passwd", Value::text(user.password))
        .with("pw_uid", Value::Int(user.id.into()))
        .with("pw_gid", Value::Int(user.group.into()))
        .with("pw_gecos", Value::text(user.full_name))
        .with("pw_dir", Value::text(user.home))
        .with("pw_shell", Value::text(user.shell));
    Ok(Value::Object(object))
}

fn group(cx: &mut Cx<'_>, group: Group) -> Result<Value> {
    let object = cx
        .class("Group")?
        .with("gr_name", Value::text(group.name))
        .with("gr_passwd", Value::text(group.password))
        .with("gr_gid", Value::Int(group.id.into()))
        .with("gr_mem", Value::array(group.members.into_iter().map(Value::text)));
    Ok(Value::Object(object))
}
