"""Every order, loss and repeat of messages on each of the paper's figures."""

from __future__ import annotations

from dataclasses import replace

from benchmarks.harness.examples import EXAMPLES, example
from benchmarks.harness.explorer import Explorer
from ezsegway_core.model.options import SIGNALLING, Options


def main() -> None:
    faults = 0
    print(f"{'example':10} {'signalling':11} {'states':>9} {'moves':>11}  verdict")
    for name in sorted(path.stem for path in EXAMPLES.glob("figure*.yaml")):
        for signalling in SIGNALLING:
            found = Explorer(
                replace(example(name), options=Options(signalling=signalling))
            ).explore()
            verdict = found.fault or "safe, and always finishes"
            print(f"{name:10} {signalling:11} {found.states:9,} {found.moves:11,}  {verdict}")
            print("".join(f"    {step}\n" for step in found.path), end="", flush=True)
            faults += bool(found.fault)
    raise SystemExit(bool(faults))


if __name__ == "__main__":
    main()
