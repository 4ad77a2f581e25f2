"""What can be measured on a tree: seconds, or megabytes where the name says memory or size."""

import contextlib
import functools
import re
import shutil
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import generate
from trees import JOBS, Tree, Unmeasurable

MIXED_CHECKSUM = "4971595"
SCRIPTS = Path(__file__).resolve().parent / "scripts"
STAMP = re.compile(r"\(\* edit \d+ \*\)\n$")


def median(tree: Tree, sample: Callable[[], float]) -> float:
    """Of as many samples as were asked for, or of three if they are slow."""
    samples: list[float] = []
    while len(samples) < tree.bench.runs and (len(samples) < 3 or sum(samples) < 2):
        samples.append(sample())
    return statistics.median(samples)


def check_program(tree: Tree) -> None:
    if tree.workload == "mixed":
        printed = subprocess.check_output([tree.root / "app/main"], text=True).strip()
        if tree.bench.scale == 1 and printed != MIXED_CHECKSUM:
            raise Unmeasurable(f"{tree.root}/app/main printed {printed}, not {MIXED_CHECKSUM}")


def stamp_last_source(tree: Tree) -> str:
    """Ends the last source with a comment that no cache has seen, and returns the comment."""
    d, f = (count - 1 for count in tree.size)
    path = tree.root / (f"lib{d}/lib{d}_m{f}.ml" if tree.workload == "mixed" else f"d{d}/d{d}_f{f}.src")
    comment = f"(* edit {time.time_ns()} *)\n"
    path.write_text(STAMP.sub("", path.read_text()) + comment)
    return comment


@contextlib.contextmanager
def appended(additions: dict[Path, str]) -> Iterator[None]:
    originals = {path: path.read_text() for path in additions}
    try:
        for path, text in additions.items():
            path.write_text(originals[path] + text)
        yield
    finally:
        for path, text in originals.items():
            path.write_text(text)


def peak_memory(tree: Tree, *flags: str) -> float:
    # Through GNU time: a child of this process would start with the peak of Python.
    if not (gnu_time := shutil.which("time")):
        raise Unmeasurable("GNU time is not installed")
    report = tree.home / "memory"
    tree.time([gnu_time, "-f%M", f"-o{report}", *tree.command(*flags)])
    return int(report.read_text()) / 1024


def full(tree: Tree) -> float:
    shutil.rmtree(tree.home, ignore_errors=True)
    tree.generate()
    seconds = tree.run()
    check_program(tree)
    return seconds


def full_memory(tree: Tree) -> float:
    tree.generate()
    return peak_memory(tree)


def noop(tree: Tree, *flags: str) -> float:
    tree.settle(*flags)
    return median(tree, lambda: tree.run(*flags))


def noop_memory(tree: Tree, *flags: str) -> float:
    tree.settle(*flags)
    return peak_memory(tree, *flags)


def noop_with_commands(tree: Tree) -> float:
    tree.settle()
    lines = "PROBE = $(shell true)\n.PHONY: always\nalways:\n    true\n.DEFAULT: always\n"
    with appended({tree.root / "OMakefile": lines}):
        return noop(tree)


def edit(tree: Tree) -> float:
    def sample() -> float:
        stamp_last_source(tree)
        return tree.run()

    tree.settle()
    return median(tree, sample)


def edit_memory(tree: Tree) -> float:
    tree.settle()
    stamp_last_source(tree)
    return peak_memory(tree)


def database_size(tree: Tree) -> float:
    tree.settle()
    return (tree.root / ".omakedb").stat().st_size / 2**20


def touch(tree: Tree) -> float:
    def files(*suffixes: str) -> list[Path]:
        return sorted(path for path in tree.root.rglob("*") if path.suffix in suffixes)

    def output_times() -> list[int]:
        return [path.stat().st_mtime_ns for path in files(".cmi", ".cmx", ".o", ".a")]

    def sample() -> float:
        for path in files(".ml", ".mli", ".c", ".h"):
            path.touch()
        return tree.run()

    tree.settle()
    before = output_times()
    seconds = median(tree, sample)
    if output_times() != before:
        raise Unmeasurable(f"{tree.tool} rebuilt files whose sources were only touched")
    return seconds


def switch_back(tree: Tree) -> float:
    tree.settle()
    dirs, files = tree.size
    name = f"added{time.time_ns()}"
    lines = {".ml": f"let {name} = 1\n", ".mli": f"val {name} : int\n"}
    stems = [f"lib{d}/lib{d}_m{files // 2}" for d in range(dirs)]
    with appended({tree.root / (stem + suffix): line for stem in stems for suffix, line in lines.items()}):
        tree.run()
    seconds = tree.run()
    check_program(tree)
    return seconds


def fresh_copy(tree: Tree) -> float:
    tree.settle()
    copy = replace(tree, suffix="-copy")
    copy.generate()
    seconds = copy.run()
    check_program(copy)
    return seconds


def rebuild(tree: Tree) -> float:
    """A full build by a tool that has seen how long each job takes."""
    tree.settle()
    for path in tree.root.glob("*.out"):
        path.unlink()
    return tree.run()


def best_schedule(tree: Tree) -> float:
    links, shorts = tree.size
    chain = links * generate.LONG_JOB_SECONDS
    return max(chain, (chain + shorts * generate.SHORT_JOB_SECONDS) / JOBS)


def script(tree: Tree, name: str) -> float:
    tree.root.mkdir(parents=True, exist_ok=True)
    copy = shutil.copy(SCRIPTS / f"{name}.om", tree.root)
    return median(tree, lambda: tree.run("--shell", str(copy)))


def save_and_wait(tree: Tree) -> float:
    """The seconds from saving a source until a watcher has rebuilt its library."""
    library = tree.root / f"d{tree.size[0] - 1}/all.lib"
    comment = stamp_last_source(tree).encode()
    start = time.perf_counter()
    while (seconds := time.perf_counter() - start) < 60:
        with contextlib.suppress(OSError), library.open("rb") as file:
            file.seek(-len(comment), 2)
            if file.read() == comment:
                return seconds
        time.sleep(0.0001)
    raise Unmeasurable(f"{tree.tool} -P did not rebuild {library}")


@contextlib.contextmanager
def watching(tree: Tree) -> Iterator[int]:
    """Yields the process id of a watcher that is ready."""
    tree.settle()
    output = tree.bench.output
    with subprocess.Popen(tree.command("-P"), cwd=tree.root, env=tree.environment, stdin=subprocess.DEVNULL,
                          stdout=output, stderr=output) as watcher:
        try:
            for _ in range(2):
                save_and_wait(tree)
                wait_until_idle(watcher.pid)
            yield watcher.pid
        finally:
            watcher.kill()


def wait_until_idle(pid: int) -> None:
    def processor_time() -> list[str]:
        return Path(f"/proc/{pid}/stat").read_text().split()[13:15]

    before = None
    while before != (now := processor_time()):
        before = now
        time.sleep(0.1)


def watch(tree: Tree) -> float:
    with watching(tree) as pid:

        def sample() -> float:
            wait_until_idle(pid)
            return save_and_wait(tree)

        return median(tree, sample)


@functools.cache
def memory_while_watching(tree: Tree) -> list[float]:
    """Resident memory after each of 1,000 edits."""
    sizes = []
    with watching(tree) as pid:
        for _ in range(max(10, round(1000 * tree.bench.scale))):
            save_and_wait(tree)
            status = Path(f"/proc/{pid}/status").read_text()
            sizes.append(int(status.split("VmRSS:")[1].split()[0]) / 1024)
    return sizes


def early_watch_memory(tree: Tree) -> float:
    """A median, since single samples swing by half as the allocator returns memory."""
    sizes = memory_while_watching(tree)
    return statistics.median(sizes[len(sizes) // 10 : len(sizes) // 2])


def late_watch_memory(tree: Tree) -> float:
    sizes = memory_while_watching(tree)
    return statistics.median(sizes[len(sizes) // 2 :])
