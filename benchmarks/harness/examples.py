from pathlib import Path

from topo.files import load_scenario

EXAMPLES = Path(__file__).parents[2] / "examples"


def example(name):
    return load_scenario(EXAMPLES / f"{name}.yaml")
