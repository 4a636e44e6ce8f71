"""The flow of water: Richards' equation and its terms."""
