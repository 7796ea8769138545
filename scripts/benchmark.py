"""Every timing in the manual, from one run. It takes about half an hour, and each part also runs alone."""

import subprocess
import sys
from pathlib import Path

PARTS = "sionna", "release", "modes", "design", "arrays", "aircomp", "scaling"

if __name__ == "__main__":
    for part in PARTS:
        print(f"\n## {part}", flush=True)
        subprocess.run([sys.executable, Path(__file__).with_name(f"benchmark_{part}.py")], check=True)
