site_name: paris_lightning
strict: true
theme: readthedocs
hooks: [docs/hooks.py]
exclude_docs: "/hooks.py\n__pycache__"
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
  - tutorial.md
  - words.md
  - tails.md
  - future.md
  - audit.md
  - tables.md
  - predict.md
  - explain.md
  - python.md
  - extending.md
  - runs.md
  - reports.md
  - storms.md
  - forecast.md
  - method.md
  - results.md
  - performance.md
  - reference.md
  - CONTRIBUTING.md
