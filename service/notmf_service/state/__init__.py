"""What a network is, as immutable data. Nothing here knows about Redis or HTTP."""
