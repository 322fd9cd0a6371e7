#!lua flags=allow-oom
-- Give up a claim, and free the parts of an edit that will not land: this writer's, or a dead one's.
-- A full server may need that room before it takes another commit.
local data, claim = KEYS[1], KEYS[2]
local writer = ARGV[1]

if (redis.call("GET", claim) or writer) ~= writer then
  return
end
redis.call("DEL", claim)
local upload = redis.call("HGET", data, "upload")
if upload then
  redis.call("HDEL", data, "upload", unpack(cjson.decode(upload).fields))
end
