"""Turning finished run folders into tables, figures and one HTML page. Comparing runs never imports torch.

`runs` reads the folders, `grouping` sorts the runs into studies, `sections` lists the tables and figures of a study,
and `output` writes them. `model_page` is apart from those: it describes the one model that `paris fit` has trained,
from what `evidence` measures.
"""
