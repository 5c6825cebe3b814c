site_name: paris_lightning
strict: true
theme: readthedocs
hooks: [docs/hooks.py]
exclude_docs: "/*.py\n__pycache__"
validation: {anchors: warn, omitted_files: warn}
markdown_extensions: [pymdownx.highlight, pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options: {show_root_heading: true, show_root_full_path: false, show_source: false, merge_init_into_class: true}
nav:
  - index.md
  - install.md
  - Comparing and pruning:
      - experiments/tutorial.md
      - experiments/sweeps.md
      - experiments/reports.md
      - experiments/wandb.md
      - experiments/callback.md
      - experiments/components.md
      - experiments/storms.md
      - experiments/dst-forecasts.md
  - Your own table or series:
      - tables/tutorial.md
      - tables/fitting.md
      - tables/predicting.md
      - tables/pruning.md
      - tables/auditing.md
      - tables/explaining.md
      - tables/claims.md
      - tables/series.md
      - tables/unfamiliar-rows.md
  - Measurements: [results.md, performance.md]
  - Reference:
      - reference/commands.md
      - reference/settings.md
      - reference/api.md
      - reference/input-files.md
      - reference/output-files.md
      - reference/stored-formats.md
      - reference/limits.md
      - reference/glossary.md
  - Method notes:
      - method/index.md
      - method/pruning.md
      - method/selection.md
      - method/recalibration.md
      - method/baselines.md
      - method/networks.md
      - method/distribution.md
      - method/dependence.md
      - method/audit.md
      - method/attribution.md
      - method/rates.md
      - method/censoring.md
      - method/unfamiliar.md
      - method/drift.md
      - method/series.md
      - method/storms.md
      - method/text.md
  - Project: [CHANGELOG.md, CONTRIBUTING.md]
