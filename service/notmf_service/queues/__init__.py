"""Queues: runs of joined, congested segments, and the bottlenecks at which they recur."""
