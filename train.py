"""Run `python train.py --help` for the choices."""

from climbridge.cli import train

if __name__ == "__main__":
    train()
