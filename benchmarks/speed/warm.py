"""Importing this runs each kind of job once on a tiny input, so that no timing includes imports or compiling."""

import warnings

import in_python
import inputs

warnings.simplefilter("ignore")
_table, _policies = inputs.table(300, prose=True), inputs.policies(1500)
for _frame in (_table, _policies):
    in_python.regressor(_frame).predict_distribution(_frame.drop(columns="y")).sum().quantile(0.5)
in_python.forecaster(inputs.panel(1, 100))
in_python.audit_table(_table.drop(columns="y"), _table["y"])
in_python.PARISUnderSampler().fit(_table.drop(columns="y"), _table["y"])
