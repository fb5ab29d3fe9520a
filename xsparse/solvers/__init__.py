"""The numerical methods, on arrays only. Vectors are rows: components lie along axis -2."""
