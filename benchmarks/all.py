"""Every comparison, one after another, as the table that docs/performance.md carries.

``python benchmarks/all.py [NAME ...]``. Each runs in a process of its own; keep the machine otherwise idle.
"""

import subprocess
import sys
from pathlib import Path

NAMES = (
    "migration",
    "pipeline",
    "arrays",
    "waves",
    "console",
    "console_array",
    "continuous",
    "stepped",
    "picoscope",
    "scale",
)


def main() -> int:
    if unknown := set(sys.argv[1:]) - set(NAMES):
        raise SystemExit(f"unknown benchmark {', '.join(sorted(unknown))}; choose from {', '.join(NAMES)}")
    failed = 0
    for name in sys.argv[1:] or NAMES:
        print(f"\n## {name}\n", flush=True)
        failed |= subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py")]).returncode
    return int(failed != 0)


if __name__ == "__main__":
    sys.exit(main())
