//! Tests that drive the real `omk` in ways that a `.case` file cannot: seeded walks, terminals, servers.

/// Lists a module's tests, each with the programs that it needs: `tests![plain, compiles: "gcc" "ar"]`.
macro_rules! tests {
    ($($test:ident $(: $($need:literal)+)?),* $(,)?) => {
        vec![$(
            crate::support::trial(
                format!("{}::{}", module_path!().trim_start_matches("e2e::"), stringify!($test)),
                &[$($($need),+)?],
                || {
                    $test();
                    Ok(())
                },
            )
        ),*]
    };
}

mod project;
#[path = "../support/mod.rs"]
mod support;
mod terminal;

mod cli;
mod differential;
mod editors;
mod engine;
mod evidence;
mod library;
mod model;
mod ninja;
mod remote;
mod report;
mod rules;
mod shell;
mod shortcuts;
mod store;
mod walk;
mod watch;
mod windows;

fn main() {
    let modules = [
        cli::tests(),
        differential::tests(),
        editors::tests(),
        engine::tests(),
        evidence::tests(),
        library::tests(),
        model::tests(),
        ninja::tests(),
        remote::tests(),
        report::tests(),
        rules::tests(),
        shell::tests(),
        shortcuts::tests(),
        store::tests(),
        walk::tests(),
        watch::tests(),
        windows::tests(),
    ];
    libtest_mimic::run(&libtest_mimic::Arguments::from_args(), modules.into_iter().flatten().collect()).exit()
}
