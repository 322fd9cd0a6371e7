#!lua
-- Apply one part of an edit, if the network is still at the revision that the edit was computed from.
-- Parts before the last hold only arrays under new names, which nothing refers to until it lands.
-- The first line makes a full or read-only server refuse the script before any of it has run.
local data, claim = KEYS[1], KEYS[2]
local expected, revision, writer, ttl = ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local part, is_last = tonumber(ARGV[5]), ARGV[6] == "1"

local current = redis.call("HGET", data, "revision") or ""
if current == revision then
  return 1 -- this very commit, sent again because its reply was lost
end

-- A writer that loses a race claims the next commit, so that quick writers cannot starve a slow one.
local claimant = redis.call("GET", claim)
if claimant and claimant ~= writer then
  return 0
end
redis.call("SET", claim, writer, "PX", ttl)
if current ~= expected then
  return 0
end

local upload = redis.call("HGET", data, "upload")
upload = upload and cjson.decode(upload)
if upload and upload.revision ~= revision then -- its writer died, or let its claim lapse
  redis.call("HDEL", data, "upload", unpack(upload.fields))
  upload = false
end
upload = upload or { revision = revision, parts = 0, fields = {} }
if part > upload.parts then
  return 0 -- earlier parts went that way, or were lost in a failover
end

for i = 7, #ARGV, 2 do
  if ARGV[i + 1] == "" then
    redis.call("HDEL", data, ARGV[i])
  else
    redis.call("HSET", data, ARGV[i], ARGV[i + 1])
  end
  table.insert(upload.fields, ARGV[i])
end

if is_last then
  redis.call("HSET", data, "revision", revision)
  redis.call("HDEL", data, "upload")
  redis.call("DEL", claim)
else
  upload.parts = math.max(upload.parts, part + 1)
  redis.call("HSET", data, "upload", cjson.encode(upload))
end
return 1
