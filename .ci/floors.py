"""Prints the lowest declared version of each dependency, and of each reader, as requirements for pip."""

from pathlib import Path

import tomllib

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["files"]:
    package, separator, marker = requirement.partition(";")
    if ">=" not in package:
        raise SystemExit(f"{package} declares no lowest version")
    print(package.replace(">=", "==") + separator + marker)
