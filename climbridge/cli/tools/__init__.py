"""The small commands that have no settings, and so need no Hydra."""

import argparse
import sys

from climbridge.core.errors import ClimbridgeError, first_line


def main() -> None:
    """python -m climbridge"""
    parser = argparse.ArgumentParser("python -m climbridge")
    tools = parser.add_subparsers(dest="tool", required=True)
    cache = tools.add_parser("cache", help="show what is cached, or clear it")
    cache.add_argument("action", nargs="?", choices=["show", "clear"], default="show")
    cache.add_argument("entries", nargs="*", help="the entries to clear, as `show` names them; by default all")
    gpu = tools.add_parser("gpu", help="check every network on the GPU against the CPU, and print their speeds")
    gpu.add_argument("models", nargs="*", help="by default all")
    gpu.add_argument("--device", choices=["cuda", "cpu"], default="cuda", help="cpu tries the check without a GPU")
    given = parser.parse_args()
    try:
        if given.tool == "gpu":
            from climbridge.cli.tools.gpu import check

            check(given.device, given.models)
        else:
            from climbridge.cli.tools.cache import clear, show

            if given.action == "clear":
                clear(given.entries)
            show()
    except ClimbridgeError as error:
        sys.exit(f"error: {error}")
    except OSError as error:
        sys.exit(f"error: {error.filename or 'input or output'}: {first_line(error)}. Check the path and its rights.")
    except KeyboardInterrupt:
        sys.exit(130)
