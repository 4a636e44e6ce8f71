"""One HTML file for a result folder."""
