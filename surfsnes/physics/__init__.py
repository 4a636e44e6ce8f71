"""The equations: their residuals, and the derivatives of each of their terms."""
