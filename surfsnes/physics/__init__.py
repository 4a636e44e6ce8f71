"""The equations, as terms whose derivatives follow from their laws."""
