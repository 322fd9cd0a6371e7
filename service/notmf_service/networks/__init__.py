"""What can be done with a network: each module is one use, from the store's side of HTTP."""
