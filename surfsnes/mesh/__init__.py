"""From a box or a file to each rank's cells, with labels and a rank-independent numbering."""
