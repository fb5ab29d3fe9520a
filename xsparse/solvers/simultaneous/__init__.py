"""The Procrustes alternation, which finds all components at once."""
