"""Speed and memory measurements. Each module prints the tables of docs/performance.md."""
