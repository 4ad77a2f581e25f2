#!/usr/bin/env python3
"""Write one project in the dialects of several build tools, to time them on the same work.

  graph  DIRS x FILES copy steps, each reading five shared headers: the tool's own overhead.
         OMakefile, build.ninja and Makefile.
  mixed  DIRS libraries of FILES OCaml modules and FILES/10 C stubs, and one program, app/main, that
         prints a checksum of them all. OMakefile (standard library), dune and build.ninja.
         build.ninja is handed every OCaml dependency, so it scans nothing: a lower bound.
  findlib  mixed, byte and native, through ocamlfind with `unix str ppx_deriving.show`.
  includes One C file that includes FILES headers, found along DIRS include folders.
  need   graph, with every dependency asked for by `need` in its rule's body. omk only.
  wait   DIRS x FILES rules that all wait in `need` for one slow rule. omk only.
  chain  A chain of DIRS long jobs, named after FILES short ones that are free to run at any time.
"""

import argparse
import random
from pathlib import Path

HEADERS = 200
OCAML_HEADERS = "$$(ocamlc -where)"
LONG_JOB_SECONDS = 0.3
SHORT_JOB_SECONDS = 0.1


def write(path: Path, *lines: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(line + "\n" for line in lines))


def graph(root: Path, dirs: int, files: int, rng: random.Random) -> None:
    for header in range(HEADERS):
        write(root / f"include/h{header}.h", f"header {header}")
    names = [f"d{d}" for d in range(dirs)]
    ninja = ["rule copy", "  command = /bin/cp $in $out", "rule join", "  command = /bin/cat $in > $out"]
    make = ["all: " + " ".join(f"{d}/all.lib" for d in names), "%.obj: %.src", "\t/bin/cp $< $@"]
    for d in names:
        stems = [f"{d}_f{f}" for f in range(files)]
        rules = []
        for stem in stems:
            write(root / d / f"{stem}.src", *(f"{stem} {rng.random()}" for _ in range(60)))
            headers = [f"include/h{h}.h" for h in rng.sample(range(HEADERS), 5)]
            rules.append(f"{stem}.obj: " + " ".join("../" + h for h in headers))
            ninja.append(f"build {d}/{stem}.obj: copy {d}/{stem}.src | " + " ".join(headers))
            make.append(f"{d}/{stem}.obj: " + " ".join(headers))
        objects = " ".join(f"{d}/{stem}.obj" for stem in stems)
        ninja.append(f"build {d}/all.lib: join {objects}")
        make += [f"{d}/all.lib: {objects}", "\t/bin/cat $^ > $@"]
        write(root / d / "OMakefile", *rules, f"all.lib: $(addsuffix .obj, {' '.join(stems)})",
              "    /bin/cat $+ > $@", ".DEFAULT: all.lib")
    write(root / "OMakeroot", ".SUBDIRS: .")
    write(root / "OMakefile", "%.obj: %.src", "    /bin/cp $< $@", ".SUBDIRS: " + " ".join(names))
    write(root / "build.ninja", *ninja)
    write(root / "Makefile", "MAKEFLAGS += -r", *make)


def mixed(root: Path, dirs: int, files: int, rng: random.Random) -> None:
    write(root / "include/shared.h", "#define SHARED 7")
    ninja = [
        "rule cmi", "  command = ocamlc.opt $inc -o $out -c $in",
        "rule cmx", "  command = ocamlopt.opt $inc -c $in",
        "rule cc", f"  command = gcc -Iinclude -I{OCAML_HEADERS} -MMD -MF $out.d -c -o $out $in",
        "  depfile = $out.d", "  deps = gcc",
        "rule ar", "  command = rm -f $out && ar rcs $out $in",
        "rule cmxa", "  command = ocamlopt.opt -a -o $out $in",
        "rule link", "  command = ocamlopt.opt -o $out $in",
    ]

    def compile_ml(stem: str, uses: list[str], inc: str) -> None:
        needs = " ".join(f"{use}.cmi {use}.cmx" for use in uses)
        ninja.extend([f"build {stem}.cmi: cmi {stem}.mli", f"  inc = {inc}",
                      f"build {stem}.cmx | {stem}.o: cmx {stem}.ml | {stem}.cmi {needs}", f"  inc = {inc}"])

    def call(stem: str) -> str:
        return Path(stem).name.capitalize() + ".value"

    libraries = [f"lib{d}" for d in range(dirs)]
    modules = {lib: [f"{lib}/{lib}_m{f}" for f in range(files)] for lib in libraries}
    for index, lib in enumerate(libraries):
        below = rng.sample(libraries[:index], min(index, 3))
        stubs = []
        for f, stem in enumerate(modules[lib]):
            uses = rng.sample(modules[lib][:f], min(f, 3)) + [rng.choice(modules[b]) for b in below]
            terms, externals = [str(rng.randrange(1000)), *map(call, uses)], []
            if f % 10 == 0:
                stub = f"{lib}_stub{f}"
                stubs.append(stub)
                write(root / lib / f"{stub}.c", "#include <caml/mlvalues.h>", '#include "shared.h"',
                      f"value {stub}(value unit) {{ (void)unit; return Val_int(SHARED + {f}); }}")
                externals, terms = [f'external stub : unit -> int = "{stub}"'], terms + ["stub ()"]
                ninja.append(f"build {lib}/{stub}.o: cc {lib}/{stub}.c")
            write(root / f"{stem}.mli", "val value : int")
            write(root / f"{stem}.ml", *externals, f"let value = Sys.opaque_identity (({' + '.join(terms)}) mod 9973)")
            compile_ml(stem, uses, " ".join(f"-I {d}" for d in [lib, *below]))
        ninja += [f"build {lib}/{lib}.cmxa | {lib}/{lib}.a: cmxa " + " ".join(m + ".cmx" for m in modules[lib])
                  + " | " + " ".join(m + ".o" for m in modules[lib]),
                  f"build {lib}/{lib}_c.a: ar " + " ".join(f"{lib}/{stub}.o" for stub in stubs)]
        shuffled = rng.sample([Path(m).name for m in modules[lib]], files)
        write(root / lib / "OMakefile", "OCAMLINCLUDES += " + " ".join("../" + b for b in below),
              f"OCamlLibrary({lib}, {' '.join(shuffled)})", f"StaticCLibrary({lib}_c, {' '.join(stubs)})")
        write(root / lib / "dune",
              f"(library (name {lib}) (wrapped false) (modes native) (libraries {' '.join(below)})",
              f" (foreign_stubs (language c) (include_dirs ../include) (names {' '.join(stubs)})))")

    everything = [stem for lib in libraries for stem in modules[lib]]
    write(root / "app/main.mli", "")
    write(root / "app/main.ml", "let values = [", *(f"  {call(stem)};" for stem in everything), "]",
          'let () = Printf.printf "%d\\n" (List.fold_left ( + ) 0 values)')
    compile_ml("app/main", everything, " ".join(f"-I {d}" for d in ["app", *libraries]))
    ninja.append("build app/main: link " + " ".join(f"{lib}/{lib}.cmxa" for lib in libraries) + " app/main.cmx "
                 + " ".join(f"{lib}/{lib}_c.a" for lib in libraries)
                 + " | app/main.o " + " ".join(f"{lib}/{lib}.a" for lib in libraries))
    write(root / "app/OMakefile", "OCAMLINCLUDES += " + " ".join("../" + lib for lib in libraries),
          "OCAML_LIBS = " + " ".join(f"../{lib}/{lib}" for lib in libraries),
          "OCAML_CLIBS = " + " ".join(f"../{lib}/{lib}_c" for lib in libraries),
          ".DEFAULT: $(OCamlProgram main, main)")
    write(root / "app/dune", f"(executable (name main) (libraries {' '.join(libraries)}))")
    write(root / "dune-project", "(lang dune 2.0)")
    write(root / "dune", "(env (_ (flags) (ocamlopt_flags)))")
    write(root / "OMakeroot", "open build/C", "open build/OCaml", "DefineCommandVars()", ".SUBDIRS: .")
    write(root / "OMakefile", "NATIVE_ENABLED = true", "BYTE_ENABLED = false",
          "INCLUDES += $(dir include) $(OCAMLLIB)", ".SUBDIRS: " + " ".join([*libraries, "app"]))
    write(root / "build.ninja", *ninja)


def findlib(root: Path, dirs: int, files: int, rng: random.Random) -> None:
    mixed(root, dirs, files, rng)
    settings = (root / "OMakefile").read_text().replace("BYTE_ENABLED = false", "BYTE_ENABLED = true")
    write(root / "OMakefile", "USE_OCAMLFIND = true", "OCAMLPACKS = unix str ppx_deriving.show", settings)


def includes(root: Path, dirs: int, files: int, rng: random.Random) -> None:
    for d in range(dirs):
        (root / f"inc/d{d}").mkdir(parents=True)
    for f in range(files):
        write(root / f"inc/d{rng.randrange(dirs)}/h{f}.h", f"int v{f};")
    write(root / "main.c", *(f"#include <h{f}.h>" for f in range(files)), "int main(void) { return 0; }")
    write(root / "OMakeroot", "open build/C", ".SUBDIRS: .")
    write(root / "OMakefile", "INCLUDES += " + " ".join(f"inc/d{d}" for d in range(dirs)),
          ".DEFAULT: $(CProgram app, main)")


def need(root: Path, dirs: int, files: int, rng: random.Random) -> None:
    graph(root, dirs, files, rng)
    for d in range(dirs):
        path = root / f"d{d}/OMakefile"
        rules = []
        for line in path.read_text().splitlines()[:files]:
            stem, headers = line.split(".obj: ")
            rules += [f"{stem}.obj:", f"    need({stem}.src {headers})", f"    /bin/cp {stem}.src $@"]
        stems = " ".join(f"d{d}_f{f}" for f in range(files))
        write(path, *rules, f"OBJECTS = $(addsuffix .obj, {stems})", "all.lib:", "    need($(OBJECTS))",
              "    /bin/cat $(OBJECTS) > $@", ".DEFAULT: all.lib")
    write(root / "OMakefile", ".SUBDIRS: " + " ".join(f"d{d}" for d in range(dirs)))


def wait(root: Path, dirs: int, files: int, _rng: random.Random) -> None:
    count = dirs * files
    write(root / "OMakeroot", ".SUBDIRS: .")
    write(root / "OMakefile", "gate:", f"    sleep {count / 6000:.2f}", "    touch $@",
          "%.out:", "    need(gate)", "    echo done > $@",
          ".DEFAULT: " + " ".join(f"w{n}.out" for n in range(count)))


def chain(root: Path, links: int, shorts: int, _rng: random.Random) -> None:
    jobs = [(f"short{n}.out", "", SHORT_JOB_SECONDS) for n in range(shorts)]
    jobs += [(f"link{n}.out", f"link{n - 1}.out" if n else "", LONG_JOB_SECONDS) for n in range(links)]
    goals = " ".join([*(name for name, _, _ in jobs[:shorts]), jobs[-1][0]])
    write(root / "OMakeroot", ".SUBDIRS: .")
    write(root / "OMakefile", f".DEFAULT: {goals}",
          *(f"{name}: {needs}\n    sleep {seconds}\n    echo done > $@" for name, needs, seconds in jobs))
    write(root / "build.ninja", "rule job", "  command = sleep $seconds; echo done > $out",
          *(f"build {name}: job {needs}\n  seconds = {seconds}" for name, needs, seconds in jobs))


KINDS = {"graph": graph, "mixed": mixed, "findlib": findlib, "includes": includes,
         "need": need, "wait": wait, "chain": chain}


def main() -> None:
    cli = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    cli.add_argument("kind", choices=KINDS)
    cli.add_argument("root", type=Path)
    cli.add_argument("dirs", type=int)
    cli.add_argument("files", type=int)
    cli.add_argument("--seed", type=int, default=1)
    args = cli.parse_args()
    KINDS[args.kind](args.root, args.dirs, args.files, random.Random(args.seed))


if __name__ == "__main__":
    main()
