#!lua flags=allow-oom
-- Delete a network's keys, and keep its last alert events for those who have yet to hear them.
local last_events, seconds = ARGV[1], ARGV[2]

redis.call("UNLINK", unpack(KEYS, 2))
if last_events ~= "" then
  redis.call("SET", KEYS[1], last_events, "EX", seconds)
end
return 1
