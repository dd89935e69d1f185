"""The measurements behind the figures in docs/. `make bench` runs them and rewrites those figures."""
