"""`python -m paris_lightning.report` is `paris report`."""

from paris_lightning.cli.report import main

if __name__ == "__main__":
    main()
