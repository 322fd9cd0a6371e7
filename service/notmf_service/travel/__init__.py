"""How long a trip along some segments takes."""
