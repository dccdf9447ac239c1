"""Compiling the tests' kernels, once for all of pytest's worker processes."""

import contextlib
import os
import subprocess
import tempfile


def compile_once(product, *command):
    """Runs a compiler unless its product exists. Another worker never sees the file half written or replaced."""
    if not product.exists():
        product.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=product.parent) as folder:
            subprocess.run([*command, "-o", product.name], cwd=folder, check=True)
            with contextlib.suppress(FileExistsError):
                os.link(os.path.join(folder, product.name), product)
    return product
