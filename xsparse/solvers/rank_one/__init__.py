"""The penalised rank-one iteration, and the models that are built on it."""
