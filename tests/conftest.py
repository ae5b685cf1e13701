import os
import tempfile

import hypothesis
import jax
import matplotlib
import pytest

matplotlib.use("Agg")
hypothesis.settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=60, database=None
)
hypothesis.settings.load_profile("quick")

# Compiling takes most of the suite's time, so its processes share their programs for one run.
if "WBX_TEST_CACHE" not in os.environ:
    _FOLDER = tempfile.TemporaryDirectory(prefix="wbx-tests-")
    os.environ["WBX_TEST_CACHE"] = _FOLDER.name
os.environ["JAX_COMPILATION_CACHE_DIR"] = os.environ["WBX_TEST_CACHE"]
os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
jax.config.update("jax_compilation_cache_dir", os.environ["WBX_TEST_CACHE"])
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def cli(capsys):
    """Run the command line in this process: its exit status, output and errors."""
    import warnings

    from wbx._cli import main

    def run(*arguments):
        with warnings.catch_warnings():
            warnings.simplefilter("default")
            try:
                status = main([str(argument) for argument in arguments])
            except SystemExit as stop:
                status = stop.code
        return status, *capsys.readouterr()

    return run
