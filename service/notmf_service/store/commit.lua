#!lua
-- Apply one edit to a network, if it is still at the revision that the edit was computed from.
-- The first line makes a full or read-only server refuse the script before any of it has run.
local data, turn = KEYS[1], KEYS[2]
local expected, revision, writer, patience = ARGV[1], ARGV[2], ARGV[3], ARGV[4]

local current = redis.call("HGET", data, "revision") or ""
if current == revision then
  return 1 -- this very commit, sent again because its reply was lost
end

-- A writer that loses a race claims the next turn, so that quick writers cannot starve a slow one.
local claimant = redis.call("GET", turn)
if claimant and claimant ~= writer then
  return 0
end
if current ~= expected then
  redis.call("SET", turn, writer, "PX", patience)
  return 0
end

for i = 5, #ARGV, 2 do
  if ARGV[i + 1] == "" then
    redis.call("HDEL", data, ARGV[i])
  else
    redis.call("HSET", data, ARGV[i], ARGV[i + 1])
  end
end
redis.call("HSET", data, "revision", revision)
redis.call("DEL", turn)
return 1
