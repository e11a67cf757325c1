"""The web console and the Prometheus metrics."""
