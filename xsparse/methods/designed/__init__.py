"""What `asca`, `gasca` and `gpca` share."""
