"""Run `python evaluate.py --help` for the choices."""

from climbridge.cli import evaluate

if __name__ == "__main__":
    evaluate()
