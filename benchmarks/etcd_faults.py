"""Whether etcd keeps every acknowledged commit while its members are paused and killed.

python -m benchmarks.etcd_faults [TRIALS]
"""

from __future__ import annotations

import sys
import tempfile
from collections import Counter
from pathlib import Path

from benchmarks.harness.etcd_faults import Cluster, trial

TRIALS_PER_CLUSTER = 15  # which keeps etcd's history small


def main() -> int:
    seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 90)
    totals: Counter[str] = Counter()
    for at in range(0, len(seeds), TRIALS_PER_CLUSTER):
        with tempfile.TemporaryDirectory() as directory, Cluster(Path(directory)) as cluster:
            for seed in seeds[at : at + TRIALS_PER_CLUSTER]:
                loss, counts = trial(cluster, seed)
                totals.update(counts, lost=int(bool(loss)))
                if loss:
                    print(f"seed {seed}: {loss}", flush=True)
    print(f"{len(seeds)} trials:", ", ".join(f"{name} {count}" for name, count in totals.items()))
    return bool(totals["lost"])


if __name__ == "__main__":
    sys.exit(main())
