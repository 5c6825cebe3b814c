"""python -m paris_lightning: run one experiment, or a sweep with -m."""

from paris_lightning.cli.launch import main

if __name__ == "__main__":
    main()
