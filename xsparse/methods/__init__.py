"""One file for each method, with its public function and its `Method`. `table.py` lists them."""
