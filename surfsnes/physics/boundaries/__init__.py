"""What enters and leaves the domain: boundaries, wells and sources."""
