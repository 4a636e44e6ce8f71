"""The transport of heat, and how the temperature acts on the water."""
