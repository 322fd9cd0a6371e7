#!lua
-- Put a staged network in its place, whole or not at all.
local staged, data = KEYS[1], KEYS[2]
local revision, fields, replace = ARGV[1], tonumber(ARGV[2]), ARGV[3] == "1"

if redis.pcall("HGET", data, "revision") == revision then -- a damaged key may be no hash
  return "installed" -- this very call, sent again because its reply was lost
end
if redis.call("HLEN", staged) ~= fields then
  return "incomplete"
end
if not replace and redis.call("EXISTS", data) == 1 then
  return "exists"
end

redis.call("UNLINK", unpack(KEYS, 2))
redis.call("RENAME", staged, data)
redis.call("PERSIST", data)
return "installed"
