"""What benchmarks/speed.py measures. Each function of `ours` and `peers` returns a job that is ready to time."""
