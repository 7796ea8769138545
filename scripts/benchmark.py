"""Every timing in the manual, from one run. It takes about twenty minutes, and each part also runs alone."""

import subprocess
import sys
from pathlib import Path

PARTS = "sionna", "modes", "design", "arrays", "aircomp", "scaling"

if __name__ == "__main__":
    for part in PARTS:
        print(f"\n## {part}", flush=True)
        subprocess.run([sys.executable, Path(__file__).with_name(f"benchmark_{part}.py")], check=True)
