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
  - Getting started: [install.md, comparing.md, tutorial.md, words.md]
  - User guides:
      - pruning.md
      - tails.md
      - tables.md
      - claims.md
      - series.md
      - totals.md
      - unfamiliar.md
      - future.md
      - audit.md
      - predict.md
      - explain.md
      - value.md
      - python.md
      - outputs.md
      - runs.md
      - reports.md
      - extending.md
      - forecast.md
      - storms.md
  - Method notes:
      - Overview: method.md
      - method/audit.md
      - method/text.md
      - method/networks.md
      - method/pruning.md
      - method/selection.md
      - method/recalibration.md
      - method/distribution.md
      - method/dependence.md
      - method/attribution.md
      - method/rates.md
      - method/censoring.md
      - method/unfamiliar.md
      - method/drift.md
      - method/series.md
      - method/baselines.md
      - method/storms.md
  - Measurements: [results.md, performance.md]
  - Reference: [reference.md, CHANGELOG.md, CONTRIBUTING.md]
