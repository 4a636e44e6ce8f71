"""What a run books as it goes: balances, rates, and signs that the mesh decides the answer."""
