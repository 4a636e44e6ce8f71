"""What the compiled loops are made with: kernels, records, and exp and log that vectorise."""
