//! The directories of the project, and mounts between them.

use std::sync::Arc;

use crate::eval::{Arity, Builtin, Cx, Error, Key, Result, Value};
use crate::rules::host::RuleHost;
use crate::rules::mount::{self, Manner, Mount};
use crate::rules::scoped;

pub static BUILTINS: &[Builtin] = &[
    Builtin::pure(
        "project-directories",
        Arity::exactly(0),
        "$(project-directories)\nThe directories of the project. The list is complete only in a rule's body.",
        project_directories,
    ),
    Builtin::pure(
        "add-project-directories",
        Arity::exactly(1),
        "add-project-directories(dirs)\nMakes the directories part of the project, with the present scope as theirs.",
        add_project_directories,
    ),
    Builtin::pure(
        "remove-project-directories",
        Arity::exactly(1),
        "remove-project-directories(dirs)\nTakes the directories off the project's list, even if `.SUBDIRS` names them.",
        remove_project_directories,
    ),
    Builtin::pure(
        "vmount",
        Arity::between(2, 3),
        "vmount(flags, src, dst)\n\
         From here on in the scope, a name in `dst` means the file of that name in `src`, if there is one. With the \
         optional flag `-l` such a file is linked into `dst`, and with `-c` copied; `-f` does that at once for every file.",
        vmount,
    ),
    Builtin::pure(
        "vmount-map",
        Arity::exactly(0),
        "$(vmount-map)\nA `Map` from the source of each mount in scope to its destination.",
        vmount_map,
    ),
    Builtin::variable(
        "CREATE_SUBDIRS",
        "CREATE_SUBDIRS\nIf true, `.SUBDIRS` creates missing directories.",
        no,
    ),
    Builtin::variable(
        "ALLOW_EMPTY_SUBDIRS",
        "ALLOW_EMPTY_SUBDIRS\nIf true, a directory that `.SUBDIRS` names need not have an `OMakefile`.",
        no,
    ),
];

fn no(_: &mut Cx<'_>, _: &[Value]) -> Result<Value> {
    Ok(Value::FALSE)
}

fn project_directories(cx: &mut Cx<'_>, _: &[Value]) -> Result<Value> {
    let host = RuleHost::of(cx)?;
    let tables = host.project.tables();
    let mut dirs: Vec<_> = tables.directories.keys().collect();
    dirs.sort_unstable_by(|left, right| left.cmp_names(**right));
    Ok(Value::array(dirs.into_iter().map(|&dir| Value::Dir(dir))))
}

fn add_project_directories(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    let host = RuleHost::of(cx)?;
    for dir in cx.paths(&args[0])? {
        let mut scope = cx.scope().clone();
        scope.set_cwd(dir);
        let mut tables = host.project.change_tables();
        tables.removed_directories.remove(&dir);
        tables.directories.entry(dir).or_insert_with(|| Arc::new(scope));
    }
    Ok(Value::Empty)
}

fn remove_project_directories(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    let dirs = cx.paths(&args[0])?;
    let host = RuleHost::of(cx)?;
    let mut tables = host.project.change_tables();
    for dir in dirs {
        tables.directories.remove(&dir);
        tables.removed_directories.insert(dir);
    }
    Ok(Value::Empty)
}

fn vmount(cx: &mut Cx<'_>, args: &[Value]) -> Result<Value> {
    let (flags, dirs) = args.split_at(args.len() - 2);
    let (mut manner, mut is_forced) = (Manner::Refer, false);
    for flags in flags {
        for &flag in cx.quoted_string(flags)?.iter() {
            match flag {
                b'l' if manner != Manner::Copy => manner = Manner::Link,
                b'c' => manner = Manner::Copy,
                b'f' => is_forced = true,
                b'l' | b'-' | b' ' => {}
                _ => return Err(Error::new(format!("`vmount` has no flag `{}`", flag.escape_ascii()))),
            }
        }
    }
    let mount = Mount { source: cx.path(&dirs[0])?, destination: cx.path(&dirs[1])?, manner };
    scoped::add_mount(cx.scope_mut(), mount);
    if manner != Manner::Refer {
        RuleHost::of(cx)?.project.leftovers.mounts.lock().push((mount.source, mount.destination));
    }
    if is_forced && manner != Manner::Refer && cx.observer().kind(mount.source).is_dir() {
        bring_all(cx, mount)?;
    }
    Ok(Value::Empty)
}

/// Links or copies each file of the source directory, and makes its subdirectories, empty. As in OMake, names
/// that start with a dot are left out.
fn bring_all(cx: &Cx<'_>, mount: Mount) -> Result<()> {
    let entries = cx.observer().list(mount.source).map_err(|error| {
        Error::new(format!("cannot list `{}`: {error}", mount.source.display_from(cx.cwd())))
    })?;
    for entry in entries.iter().filter(|entry| !entry.name.starts_with(b".")) {
        if !mount.destination.is_within(mount.source.join(&entry.name)) {
            mount::resolve(
                &RuleHost::of(cx)?.project,
                cx.scope(),
                cx.observer(),
                mount.destination.join(&entry.name),
            )?;
        }
    }
    Ok(())
}

fn vmount_map(cx: &mut Cx<'_>, _: &[Value]) -> Result<Value> {
    let mut map = cx.class("Map")?;
    for mount in scoped::mounts(cx.scope()).iter().rev() {
        map.entries_mut().insert(Key::Dir(mount.source), Value::Dir(mount.destination));
    }
    Ok(Value::Object(map))
}
