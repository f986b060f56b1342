"""The twenty public problems, their records and their scores. `benchmarks/public` runs them."""
