"""The methods that predict a y: partial least squares and its kin."""
