"""The pages and figures that describe runs. There is a package for each page.

- `comparison`: the tables, figures and page of `paris report`, from finished run folders.
- `model`: the page of the one model that `paris fit` has trained.
- `forecast`: that page for a model that was fitted with `--horizon`.

The modules beside them are what the pages share. All HTML comes from `basics.pages`.
"""
