"""The one benchmark command: ``python -m benchmarks [--quick] [TOPIC...]``.

A topic is a module ``bench_TOPIC.py`` with ``measure(quick)``, which yields figures. It works in
an empty folder.
"""

import argparse
import contextlib
import os
import platform
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from benchmarks.figures import Figure

TOPICS = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*"))


def describe(figure: Figure) -> str:
    bounds = (("at most", figure.at_most), ("at least", figure.at_least))
    target = ", ".join(f"{word} {bound:g}" for word, bound in bounds if bound is not None)
    verdict = f" [{'met' if figure.met else 'MISSED'}: {target}]" if target else ""
    detail = f"\n      {figure.detail}" if figure.detail else ""
    return f"  {figure.name}: {figure.value:.4g} {figure.unit}{verdict}{detail}"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("topics", nargs="*", metavar="TOPIC", help=", ".join(TOPICS))
    parser.add_argument("--quick", action="store_true", help="shorter runs, for a first look")
    arguments = parser.parse_args()
    if unknown := set(arguments.topics) - set(TOPICS):
        parser.error(f"no topic {unknown.pop()}; choose from {', '.join(TOPICS)}")
    subprocess.run([sys.executable, "-m", "looprig", "--version"], check=True)
    print(f"Python {platform.python_version()}, {platform.platform()}, {os.cpu_count()} CPUs")
    all_met = True
    for topic in arguments.topics or TOPICS:
        module = import_module(f"benchmarks.bench_{topic}")
        print(topic, flush=True)
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            for figure in module.measure(arguments.quick):
                print(describe(figure), flush=True)
                all_met &= figure.met
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
