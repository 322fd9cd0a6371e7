-- Take or renew a fit's lease, unless another worker holds it. An expiry of 0 ends it.
local holder = redis.call("HGET", KEYS[1], "holder")
if holder and holder ~= ARGV[1] then return 0 end
redis.call("HSET", KEYS[1], "holder", ARGV[1], "progress", ARGV[2])
return redis.call("EXPIRE", KEYS[1], ARGV[3])
