#!/usr/bin/env bash
# The forecast studies of docs/results.md: benchmarks/forecast.sh SWEEP_FOLDER [SETTING ...]
# Finished jobs are skipped. Add data.path=FOLDER to read OMNI from disk.
set -euo pipefail
folder=$1
shift
shared=("$@" 'fold=range(1,21)' logger=none hydra/launcher=joblib)

sweep() {
    python -m paris_lightning -m "${shared[@]}" "hydra.sweep.dir=$folder/$1" "${@:2}"
}

sweep forecast experiment=forecast method=forecaster,mse
sweep operational experiment=operational horizon=all
sweep operational experiment=operational method=ridge,persistence horizon=1,3,6

# What each ingredient adds: the forecaster on storms alone, with one thing changed.
shared+=(data.every_hour=false method.head=null)
sweep forecast experiment=forecast
sweep forecast experiment=forecast method.residual=none method.base=auto,ring_current,ridge
sweep forecast experiment=forecast method.base=none
sweep forecast experiment=forecast method.rotations=1
sweep forecast experiment=forecast inputs.estimate_gaps=false
sweep forecast experiment=forecast method.residual=paris

python -m paris_lightning.report "$folder/forecast"
python -m paris_lightning.report "$folder/operational"
