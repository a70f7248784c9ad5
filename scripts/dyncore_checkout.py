"""Copied into the environment that checkouts share, and run whenever its Python starts."""

import os
import sys


def use() -> None:
    """Put first on the path the checkout whose .venv was run, or else was activated."""
    for checkout in os.path.dirname(sys.prefix), os.environ.get("DYNCORE_CHECKOUT"):
        if not checkout:
            continue
        link = os.path.join(checkout, ".venv")
        if os.path.islink(link) and os.path.realpath(link) == os.path.realpath(sys.prefix):
            if checkout not in sys.path:
                sys.path.insert(0, checkout)
            return


def find_compiler() -> None:
    """Do for the compiler what activate.sh does, since editors and notebooks do not run that."""
    programs = os.path.join(os.path.realpath(sys.prefix), "conda", "bin")
    path = os.environ.get("PATH", os.defpath)
    if os.path.isdir(programs) and programs not in path.split(os.pathsep):
        ours = os.path.join(sys.prefix, "bin")  # first, or `python` would be conda-forge's bare one
        os.environ["PATH"] = os.pathsep.join([ours, programs, path])
        if os.path.exists(os.path.join(programs, "gcc")):
            os.environ.update(OMPI_CC="gcc", OMPI_CXX="g++")
