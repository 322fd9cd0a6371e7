-- Replace the alert log, unless it has changed or the network is another by now.
local facts, log = unpack(redis.call("HMGET", KEYS[1], "facts", "alerts"))
if not facts or not string.find(facts, ARGV[1], 1, true) then return 0 end
if (log or "") ~= ARGV[2] then return 0 end
redis.call("HSET", KEYS[1], "alerts", ARGV[3])
return 1
