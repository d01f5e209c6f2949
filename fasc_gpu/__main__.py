"""`python -m fasc_gpu`, the same as the `fasc-gpu` command."""

from fasc_gpu.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
