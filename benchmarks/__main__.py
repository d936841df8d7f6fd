"""``python -m benchmarks [TOPIC ...]``: a topic is a module here that defines ``run()``."""

import argparse
import ast
import importlib
from pathlib import Path


def topics() -> dict[str, str]:
    """The first line of each topic's docstring, found without importing it."""
    found = {}
    for path in sorted(Path(__file__).parent.glob("[a-z]*.py")):
        module = ast.parse(path.read_text(encoding="utf-8"))
        if any(isinstance(node, ast.FunctionDef) and node.name == "run" for node in module.body):
            found[path.stem] = (ast.get_docstring(module) or "").partition("\n")[0]
    return found


def main() -> None:
    known = topics()
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description="Print the tables that the docs quote. DHMM_DATA names the corpora's folder.",
        epilog="topics:\n" + "\n".join(f"  {name:20} {line}" for name, line in known.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("topic", nargs="*", help="all of them by default")
    chosen = [name.replace("-", "_") for name in parser.parse_args().topic]
    if unknown := [name for name in chosen if name not in known]:
        parser.error(f"no topic {unknown[0]!r}; choose from {', '.join(known)}")
    for name in chosen or known:
        print(f"## {name}\n", flush=True)
        importlib.import_module(f"benchmarks.{name}").run()


if __name__ == "__main__":
    main()
