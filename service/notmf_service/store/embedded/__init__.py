"""The store that `notmf serve` runs when it is given no Redis. Start at `server`."""
