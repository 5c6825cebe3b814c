import os
from pathlib import Path

import pytest

# Set at import, so that every subprocess inherits them: no test may reach the network.
for name in [name for name in os.environ if name.startswith("WANDB_")]:
    del os.environ[name]
os.environ.update(
    WANDB_MODE="offline",
    WANDB_ERROR_REPORTING="false",
    WANDB_X_DISABLE_STATS="true",
    WANDB_X_DISABLE_META="true",
    WANDB_X_DISABLE_MACHINE_INFO="true",
    WANDB_DISABLE_GIT="true",
    OMP_NUM_THREADS="1",
)


@pytest.fixture(scope="session", autouse=True)
def private_folders(tmp_path_factory):
    """Keep the tests out of the user's cache, and away from their W&B credentials."""
    home = tmp_path_factory.mktemp("home")
    for name in ("PARIS_CACHE", "WANDB_CACHE_DIR", "WANDB_CONFIG_DIR", "WANDB_DATA_DIR", "NETRC"):
        os.environ[name] = str(home / name.lower())


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("PARIS_TEST_DATA")
    if not folder:
        pytest.skip("set PARIS_TEST_DATA to the folder of real OMNI files and tables")
    return Path(folder).resolve()
