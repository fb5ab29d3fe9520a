"""The preprocessed matrix, in memory or streamed, and its decompositions."""
