"""Run `python predict.py --help` for the choices."""

from climbridge.cli import predict

if __name__ == "__main__":
    predict()
