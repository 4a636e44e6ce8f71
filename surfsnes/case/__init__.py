"""From TOML to frozen, validated objects. Nothing here imports PETSc."""
