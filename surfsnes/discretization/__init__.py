"""From a mesh to control volumes and the connections between them."""
