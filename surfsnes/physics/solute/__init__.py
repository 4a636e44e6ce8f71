"""The transport of a solute: its equation and its terms."""
