"""The paper's experiments, rerun: ``python -m benchmarks.paper``. See docs/paper-experiments.md."""
