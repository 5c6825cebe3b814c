"""`python -m paris_lightning.audit` is `paris audit`."""

from paris_lightning.auditing.frames import audit
from paris_lightning.cli.audit import main

__all__ = ["audit", "main"]

if __name__ == "__main__":
    main()
