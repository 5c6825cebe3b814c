from .distribution import Distribution as Distribution
from .errors import DataWarning as DataWarning
from .estimator import PARISRegressor as PARISRegressor
from .forecaster import PARISForecaster as PARISForecaster
from .pruning.greedy import prune as prune
from .pruning.selection import select as select
from .sampler import PARISUnderSampler as PARISUnderSampler
from .training.callback import PARISCallback as PARISCallback
from .training.cycles import run_cycles as run_cycles
from .training.datamodule import PrunableDataModule as PrunableDataModule

__version__: str
