import os
from pathlib import Path
from types import SimpleNamespace

import jax
import pytest

from qnjax.compiling import compile_quickly

jax.config.update("jax_enable_x64", True)
# Tests run small programs once, so compiling is most of their time.
compile_quickly()
jax.config.update("jax_disable_most_optimizations", True)
jax.config.update("jax_enable_compilation_cache", False)


@pytest.fixture
def real_data():
    """Find a real input by name, or skip the test: these files are not ours to ship."""
    folder = Path(os.environ.get("QNJAX_DATA", Path(__file__).parents[2] / "shared" / "data"))

    def find(name):
        if not (folder / name).exists():
            pytest.skip(f"{name} is not in $QNJAX_DATA")
        return folder / name

    return find


@pytest.fixture
def cli(capsys):
    """Run the command line in this process: cli("evaluate", path) gives .code, .out and .err."""
    from qnjax.cli import main

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as end:
            main([str(argument) for argument in arguments])
        jax.config.update("jax_enable_x64", True)
        out, err = capsys.readouterr()
        return SimpleNamespace(code=end.value.code or 0, out=out, err=err)

    return run
