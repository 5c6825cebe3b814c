"""`python -m paris_lightning.predict` is `paris predict`."""

from paris_lightning.cli.predict import main
from paris_lightning.runs.prediction import predict

__all__ = ["main", "predict"]

if __name__ == "__main__":
    main()
