#!/usr/bin/env python3
"""Times the language server's answers in a generated project of 1,000 build files. Its argument is omk."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

DIRECTORIES = 1000
ROUNDS = 20
LEAF = """\
NAME = part{n}
FILES[] =
    first
    second
if $(DEBUG)
    CFLAGS += -g -DPART={n}
    export
Generate($(NAME).h)
section
    CFLAGS += -O0
    first$(EXT_OBJ):
.DEFAULT: $(StaticCLibrary $(NAME), $(FILES))
clean:
    rm -f $(addsuffix $(EXT_OBJ), $(FILES))
"""


class Server:
    def __init__(self, omk: str) -> None:
        self.process = subprocess.Popen([omk, "--lsp"], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.request("initialize", {"capabilities": {}})
        self.send({"method": "initialized", "params": {}})

    def send(self, message: dict[str, Any]) -> None:
        assert self.process.stdin
        body = json.dumps({"jsonrpc": "2.0", **message}).encode()
        self.process.stdin.write(b"Content-Length: %d\r\n\r\n%s" % (len(body), body))
        self.process.stdin.flush()

    def receive(self) -> Any:
        assert self.process.stdout
        length = int(self.process.stdout.readline().split()[1])
        self.process.stdout.readline()
        return json.loads(self.process.stdout.read(length))

    def request(self, method: str, params: dict[str, Any]) -> Any:
        self.send({"id": 1, "method": method, "params": params})
        return self.receive()["result"]

    def diagnose(self, file: Path, text: str) -> Any:
        document = {"uri": file.as_uri(), "text": text}
        self.send({"method": "textDocument/didOpen", "params": {"textDocument": document}})
        return self.receive()["params"]["diagnostics"]

    def cpu_ms(self) -> float:
        threads = Path(f"/proc/{self.process.pid}/task").iterdir()
        return sum(int((thread / "schedstat").read_text().split()[0]) for thread in threads) / 1e6

    def stop(self) -> None:
        self.request("shutdown", {})
        self.send({"method": "exit"})
        self.process.wait()


def generate(root: Path) -> Path:
    (root / "OMakeroot").write_text("open build/C\nopen rules\n.SUBDIRS: .\n")
    (root / "rules.om").write_text("DEBUG = false\nGenerate(name) =\n    $(name):\n        touch $@\n")
    (root / "OMakefile").write_text(f".PHONY: clean\n.SUBDIRS: {' '.join(f'd{n}' for n in range(DIRECTORIES))}\n")
    for n in range(DIRECTORIES):
        (root / f"d{n}").mkdir()
        (root / f"d{n}" / "OMakefile").write_text(LEAF.format(n=n))
    return root / "d500" / "OMakefile"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        file = generate(Path(folder).resolve())
        server = Server(sys.argv[1])
        # The cursor is on `Generate`, which every directory calls.
        cursor = {"textDocument": {"uri": file.as_uri()}, "position": {"line": 7, "character": 1}}
        print(f"{'ms':<16}{'first':>8}{'median':>8}{'cpu, first':>12}{'median':>8}")
        for feature in ["diagnostics", "hover", "definition", "completion", "documentSymbol", "references"]:
            times, work = [], []
            for _ in range(ROUNDS):
                before, began = server.cpu_ms(), time.perf_counter()
                if feature == "diagnostics":
                    answer = server.diagnose(file, file.read_text() + "println($(FILSE))\n")
                else:
                    answer = server.request(f"textDocument/{feature}", cursor)
                times.append(1000 * (time.perf_counter() - began))
                work.append(server.cpu_ms() - before)
                assert answer, feature
            wall = f"{times[0]:>8.1f}{statistics.median(times):>8.1f}"
            print(f"{feature:<16}{wall}{work[0]:>12.1f}{statistics.median(work):>8.1f}")
        server.stop()


if __name__ == "__main__":
    main()
