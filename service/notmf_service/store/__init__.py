"""How Redis keeps networks. Start at `writer` and `reader`.

A network's state is taken apart into a `snapshot` of arrays. `codec` turns those into bytes,
`commit` sends them, and `snapshot_cache` fetches them.
"""
