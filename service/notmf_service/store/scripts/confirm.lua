#!lua
-- Tell whether a network is still at the revision in which an edit found nothing to change.
local data, claim = KEYS[1], KEYS[2]
local expected, writer, ttl = ARGV[1], ARGV[2], ARGV[3]

if redis.call("HGET", data, "revision") ~= expected then
  redis.call("SET", claim, writer, "PX", ttl, "NX") -- as a commit does that loses a race
  return 0
end
if redis.call("GET", claim) == writer then
  redis.call("DEL", claim)
end
return 1
