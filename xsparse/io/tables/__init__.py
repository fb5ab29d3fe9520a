"""Reading spreadsheets and text tables into a Dataset."""
