"""Generated projects on disk, one for each workload and tool, and the running of a tool in them."""

import os
import random
import shutil
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

import generate

JOBS = 2
# The generator and the two sizes of each workload, at scale 1.
WORKLOADS = {
    "graph": ("graph", 100, 100),
    "big": ("graph", 1000, 100),
    "mixed": ("mixed", 20, 50),
    "findlib": ("findlib", 4, 25),
    "includes": ("includes", 2000, 500),
    "need": ("need", 100, 100),
    "wait": ("wait", 300, 100),
    "chain": ("chain", 10, 27),
}
# What each contender runs. Each has trees of its own.
TOOLS = {
    "omk": ["omk"],
    "omk-uncached": ["omk", "--cache=off"],
    "omk-ninja": ["omk", "--ninja"],
    "omake": ["omake"],
    "ninja": ["ninja"],
    "make": ["make"],
}


class Unmeasurable(Exception):
    """A tool is missing, failed, or gave a wrong result."""


@dataclass(frozen=True)
class Bench:
    omk: Path
    folder: Path
    scale: float
    runs: int
    output: int
    """The file descriptor that tools print to."""


@dataclass(frozen=True)
class Tree:
    bench: Bench
    workload: str
    tool: str
    suffix: str = ""

    @property
    def size(self) -> tuple[int, int]:
        _, dirs, files = WORKLOADS[self.workload]
        side = self.bench.scale**0.5
        return max(1, round(dirs * side)), max(2, round(files * side))

    @property
    def home(self) -> Path:
        """Holds the project and its artifact store."""
        return self.bench.folder / "{}-{}x{}-{}".format(self.workload, *self.size, self.tool)

    @property
    def root(self) -> Path:
        return self.home / f"project{self.suffix}"

    @property
    def environment(self) -> dict[str, str]:
        return {"PATH": os.environ["PATH"], "HOME": str(self.home), "TERM": "xterm"}

    def command(self, *flags: str) -> list[str]:
        name, *own_flags = TOOLS[self.tool]
        program = shutil.which(str(self.bench.omk) if name == "omk" else name)
        if not program:
            raise Unmeasurable(f"{name} is not installed")
        return [program, f"-j{JOBS}", *own_flags, *flags]

    def generate(self) -> None:
        """Writes the sources afresh. The store stays."""
        shutil.rmtree(self.root, ignore_errors=True)
        generate.KINDS[WORKLOADS[self.workload][0]](self.root, *self.size, random.Random(1))
        os.sync()

    def settle(self, *flags: str) -> None:
        """Brings the tree to rest, and reuses what an earlier row or run built."""
        if not (self.root / "OMakeroot").exists():
            self.generate()
        self.run(*flags)
        # A tool may write once more, for the files that changed in the last tick of the clock.
        time.sleep(0.05)
        self.run(*flags)

    def run(self, *flags: str) -> float:
        return self.time(self.command(*flags))

    def time(self, command: list[str]) -> float:
        """The seconds that `command` takes in the root."""
        root, environment, output = self.root, self.environment, self.bench.output
        start = time.perf_counter()
        code = subprocess.call(command, cwd=root, env=environment, stdin=subprocess.DEVNULL,
                               stdout=output, stderr=output)
        seconds = time.perf_counter() - start
        if code:
            raise Unmeasurable(f"`{' '.join(command)}` exited with {code} in {root}")
        return seconds
