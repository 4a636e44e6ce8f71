"""The result folder, the log, and figures."""
