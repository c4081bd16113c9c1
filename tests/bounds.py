"""The oldest versions that pyproject.toml allows, as pip's constraints: python tests/bounds.py"""

import re
import tomllib
from pathlib import Path


def lowest(extras=("zarr", "radar")):
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    wanted = project["dependencies"] + [
        one for extra in extras for one in project["optional-dependencies"][extra]
    ]
    bounds = (re.match(r"([\w-]+)(?:\[\w+\])?>=([\w.]+)", requirement) for requirement in wanted)
    return [f"{bound[1]}=={bound[2]}" for bound in bounds if bound]


if __name__ == "__main__":
    print(*lowest(), sep="\n")
