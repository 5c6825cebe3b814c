"""Comparing finished runs in tables, figures and one page. It never imports torch.

`runs` reads the folders, `grouping` sorts the runs into studies, and `pool` joins the studies of several data sets.
`sections` lists the tables and figures of each, which `items` builds, and `output` writes them.
"""
