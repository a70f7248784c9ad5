"""Installs the conda packages of an environment file, and prints its pip packages.

Usage: conda_packages.py FILE PREFIX CACHE. It needs py-rattler and PyYAML, but no conda.
"""

import asyncio
import sys
from pathlib import Path

import rattler
import yaml


async def install(channels: list[str], specs: list[str], prefix: Path, cache: Path) -> None:
    client = rattler.Client([rattler.networking.RetryMiddleware(5)])
    # Where it sees a GPU, the solver would choose builds that bring gigabytes of CUDA.
    machine = [each.into_generic() for each in rattler.VirtualPackage.detect()]
    records = await rattler.solve(
        channels,
        [rattler.MatchSpec(spec) for spec in specs],
        gateway=rattler.Gateway(cache / "index", client=client),
        virtual_packages=[each for each in machine if "cuda" not in each.name.normalized],
        channel_relations="disabled",
    )
    await rattler.install(records, prefix, cache / "packages", client=client)


def main(file: Path, prefix: Path, cache: Path) -> None:
    environment = yaml.safe_load(file.read_text(encoding="utf-8-sig"))
    specs = [each for each in environment["dependencies"] if isinstance(each, str)]
    asyncio.run(install(environment["channels"], specs, prefix, cache))
    for each in environment["dependencies"]:
        if isinstance(each, dict):
            print(*each["pip"], sep="\n")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
