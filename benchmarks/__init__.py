"""The commands behind every figure in docs/benchmarks.md. Run them from the checkout: `python -m benchmarks.NAME`."""
